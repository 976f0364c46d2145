import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { definePciDriver } from 'pcidrv';

import { inTurn } from './each.js';

/** An odd size, so that a DMA mapping can be told from V8's own. */
const SIZE = 67 * 4096;
const CYCLES = 1000;

function census() {
  const areas = readFileSync('/proc/self/smaps', 'utf8').split(/^(?=[\da-f]+-[\da-f]+ )/m);
  return {
    descriptors: readdirSync('/proc/self/fd').length,
    barMappings: areas.filter((area) => area.includes('vfio')).length,
    dmaMappings: areas.filter(
      (area) => /^Size: +268 kB$/m.test(area) && /^VmFlags:.* dc/m.test(area),
    ).length,
    locked: /VmLck:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1],
  };
}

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
