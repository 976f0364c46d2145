import { setImmediate as nextTurn } from 'node:timers/promises';

import { definePciDriver } from 'pcidrv';

import { census, SIZE } from './census.js';
import { inTurn } from './each.js';

const CYCLES = Number(process.env.CYCLES);

const report = { interrupts: 0 };
const cycle = (done) =>
  definePciDriver({
    name: 'cycle',
    ids: [{ vendor: 0x1234, device: 0x11e8 }],
    async probe(dev) {
      const bar = dev.mapBar(0).access(dev);
      dev.setMaster();
      dev.allocDma(SIZE);
      dev.allocIrqVectors({ types: ['msi'] });
      const irq = dev.requestIrq(0, () => bar.write32(0x64, 1)).access(dev);
      bar.write32(0x60, 1);
      report.interrupts += await irq.wait({ timeout: 20_000 });
      report.during ??= census();
      done();
    },
  });

// The first cycle is for Node, which opens a few descriptors of its own on first use.
export default inTurn(Array(CYCLES + 1).fill(cycle), async (index) => {
  await nextTurn();
  if (index === 0) report.before = census();
  if (index === CYCLES) console.log(JSON.stringify({ ...report, after: census() }));
});
