import { definePlatformDriver } from 'pcidrv';
import { expect, test } from 'vitest';

import { Module } from '../../../src/core/module.js';
import { Machine } from '../../../src/host/machine.js';
import { attend } from '../../../src/run/attend.js';
import { Devices } from '../../../src/run/devices.js';
import { Run } from '../../../src/run/run.js';
import { fixtureTree } from '../../support/scratch.js';

const NAME = '1100.timer';

/** A device-tree device whose range is not page-aligned, with a file for /dev/mem. */
async function run(id, probe, arrange = () => {}) {
  const folder = `/sys/bus/platform/devices/${NAME}`;
  const tree = fixtureTree()
    .write('/sys/firmware/devicetree/base/timer@1100/compatible', 'acme,timer-v2\0acme,timer\0')
    .link(`${folder}/of_node`, '/sys/firmware/devicetree/base/timer@1100')
    .write(
      '/proc/iomem',
      '00000000-00000fff : System RAM\n00001000-00001fff : soc\n  00001100-0000110f : timer@1100\n',
    )
    .write('/dev/mem', Buffer.alloc(0x2000).fill(0xab, 0x1100, 0x1110));
  const [log, failures] = [[], []];
  const environment = {
    teardownTimeout: 1000,
    log: ({ message }) => log.push(message),
    report: ({ error }) => failures.push(error.message),
  };
  const devices = new Devices({}, new Machine(tree.root));
  await devices.add([NAME]);
  arrange(tree, folder);
  const driver = definePlatformDriver({
    name: 'timer',
    ids: [id],
    probe,
    unbind: (dev) => dev.log.info('unbind'),
  });
  await attend(new Run(devices, environment), [Module.from(driver)], {
    once: true,
    until: new Promise(() => {}),
    notify() {},
  });
  return { log, failures };
}

test.each([{ compatible: 'acme,timer' }, { name: NAME }])(
  '%j matches, and its resource is bounded to its range',
  async (id) => {
    const result = await run({ ...id, info: 'v1' }, (dev, info) => {
      const regs = dev.mapResource(0).access(dev);
      expect([regs.size, regs.read32(12), regs.read64(0)]).toEqual([
        16,
        0xabababab,
        0xababababababababn,
      ]);
      expect(() => regs.read8(16)).toThrow(RangeError);
      expect(() => dev.mapResource(1)).toThrow('no memory resource 1');
      dev.log.info(info);
    });
    expect(result).toEqual({ log: ['v1', 'unbind'], failures: [] });
  },
);

test('another id does not match', async () => {
  await expect(run({ acpi: 'PNP0103' }, expect.unreachable)).rejects.toThrow(
    `${NAME} was named, but is in no id table`,
  );
});

test.each([
  [
    "the kernel's timer driver holds it",
    (tree, folder) =>
      tree
        .write('/sys/bus/platform/drivers/timer/bind', '')
        .link(`${folder}/driver`, '/sys/bus/platform/drivers/timer'),
  ],
  ['hidden from this user', (tree) => tree.write('/proc/iomem', '00000000-00000000 : timer@1100')],
])('it is not taken when: %s', async (reason, arrange) => {
  expect(await run({ name: NAME }, expect.unreachable, arrange)).toEqual({
    log: [],
    failures: [expect.stringContaining(reason)],
  });
});
