// The rows that need devices. run.js gives the guest: our edu and NVMe drive in slots 4 and 5,
// their twins for C in 6 and 7, and a drive for the kernel in 8.

import { defineModule } from 'pcidrv';

import { Baseline } from './baseline.js';
import { createEduBenchmark } from './edu.js';
import { checkInGuest } from './measure.js';
import { createNvmeBenchmark } from './nvme.js';

export default defineModule({
  name: 'bench',
  init(module) {
    checkInGuest();
    const baseline = new Baseline('0000:00:06.0', '0000:00:07.0');
    module.register(createEduBenchmark(baseline));
    module.register(createNvmeBenchmark(baseline));
    return baseline;
  },
});
