import type { Command } from 'commander';

import { prepareWrite } from '../../poke/write.js';
import { addExamples } from '../options.js';
import { addPokeArguments, prepareTarget, withDevice, type PokeOptions } from '../poking.js';

export function define(command: Command): void {
  addPokeArguments(command.description('write a register'))
    .argument(
      '<value>',
      'a number; with --registers, also fields to change, as in enable=true,mode=fast',
    )
    .action(
      async (name: string, region: string, offset: string, value: string, options: PokeOptions) => {
        const { device, target } = await prepareTarget(name, region, offset, 'write', options, 1);
        const write = prepareWrite(target, value);
        await withDevice(device, options, (dev) => write(target.open(dev)()));
      },
    );
  addExamples(
    command,
    'pcidrv write 03:00.0 bar0 0x04 0xdead_beef',
    'pcidrv write 03:00.0 bar1 0 0b1010 --width 8',
    'pcidrv write 03:00.0 bar0 control enable=true --registers ./registers.ts',
  );
}
