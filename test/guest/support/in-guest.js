import { readFileSync } from 'node:fs';

if (!readFileSync('/proc/cmdline', 'utf8').split(/\s/).includes('pcidrv.vm=1')) {
  console.error('the guest tests change devices, so they run only inside pcidrv vm');
  process.exit(3);
}
