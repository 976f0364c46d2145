// The rows that need devices. run.js gives the guest our edu, NVMe drive and ivshmem in slots 4 to 6,
// their twins for C in 7 to 9, and a drive for the kernel.

import { defineModule } from 'pcidrv';

import { Baseline } from './baseline.js';
import { createCopyBenchmark } from './copies.js';
import { createEduBenchmark } from './edu.js';
import { checkInGuest } from './measure.js';
import { createNvmeBenchmark } from './nvme.js';

export default defineModule({
  name: 'bench',
  init(module) {
    checkInGuest();
    const baseline = new Baseline('0000:00:07.0', '0000:00:08.0', '0000:00:09.0');
    module.register(createEduBenchmark(baseline));
    module.register(createNvmeBenchmark(baseline));
    module.register(createCopyBenchmark(baseline));
    return baseline;
  },
});
