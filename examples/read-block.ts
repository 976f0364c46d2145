// A plain program, not a driver file: it opens an NVMe drive, prints one block and gives it back.
//
//   pcidrv vm --device nvme -- node --import pcidrv/register examples/read-block.ts 00:04.0 0
import { openDevice } from 'pcidrv';

import { Controller } from './nvme/controller.js';
import { Namespace } from './nvme/namespace.js';

const [name, block = '0'] = process.argv.slice(2);
if (name === undefined) throw new Error('usage: read-block.ts DEVICE [BLOCK]');

await using dev = await openDevice(name);
const controller = await Controller.start(dev, 'msix');
const disk = await Namespace.first(dev, controller);

const buffer = dev.allocDma(disk.blockSize, { direction: 'from-device' }).access(dev);
await disk.read(Number(block), buffer);
console.log(`block ${block} of ${controller.model}:`);
console.log(buffer.bytes.toString('hex').replace(/.{64}(?!$)/g, '$&\n'));
await controller.shutDown();
