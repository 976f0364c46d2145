// Drivers that could disturb the rest of the machine. The arguments are a scenario and a device.
import '../support/in-guest.js';

import { readFileSync } from 'node:fs';

import { openDevice } from 'pcidrv';

const [scenario, address] = process.argv.slice(2);
/** The INTx-disable bit as the device has it, not as VFIO shows it. */
const isSilenced = (dev) => (readFileSync(`/sys/bus/pci/devices/${dev.name}/config`)[5] & 4) >> 2;

const scenarios = {
  intx(dev) {
    const bar = dev.mapBar(0).access(dev);
    const seen = [isSilenced(dev)];
    dev.config.write16(4, 6);
    seen.push(isSilenced(dev));
    for (const type of ['msi', 'intx']) {
      dev.allocIrqVectors({ types: [type] });
      seen.push(isSilenced(dev));
      dev.freeIrqVectors();
      seen.push(isSilenced(dev));
    }
    bar.write32(0x60, 1);
    console.log(seen.join(''));
  },
  many(dev) {
    let count = 0;
    try {
      for (; ; count++) dev.allocDma(4096);
    } catch (error) {
      console.log(count, error.hint);
    }
  },
  async reset(dev) {
    dev.mapBar(0).access(dev).write32(0x24, 0x10001);
    dev.signal.addEventListener('abort', () => {
      try {
        dev.reset();
        console.log('was reset');
      } catch (error) {
        console.log(error.hint);
      }
    });
    console.log('open');
    await dev.ended();
  },
};

const dev = await openDevice(address);
await scenarios[scenario](dev);
await dev.close();
