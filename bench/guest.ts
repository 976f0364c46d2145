// The rows that need devices. run.js gives the guest: our edu and NVMe drive in slots 4 and 5,
// their twins for C in 6 and 7, and a drive for the kernel in 8.
import { execFileSync } from 'node:child_process';

import { defineModule } from 'pcidrv';

import { Baseline } from './baseline.js';
import { createEduBenchmark } from './edu.js';
import { medians, printTimes, timed } from './measure.js';
import { createNvmeBenchmark } from './nvme.js';

export default defineModule({
  name: 'bench',
  async init(module) {
    if (process.env.PCIDRV_VM !== '1')
      throw new Error('this runs only in a guest: use npm run bench');
    const starts = await medians(11, {
      list: timed(1, () => execFileSync('pcidrv', ['list'])),
      node: timed(1, () => execFileSync(process.execPath, ['-e', '0'])),
    });
    printTimes('`pcidrv list`', starts.list, '`node -e 0`', starts.node, 2.5);

    const baseline = new Baseline('0000:00:06.0', '0000:00:07.0');
    module.register(createEduBenchmark(baseline));
    module.register(createNvmeBenchmark(baseline));
    return baseline;
  },
});
