import { readdirSync, readFileSync } from 'node:fs';

/** The pids of the processes that have `marker` in their environment or on their command line. */
export function processesWith(marker, file = 'cmdline') {
  return readdirSync('/proc')
    .map(Number)
    .filter((pid) => {
      try {
        return readFileSync(`/proc/${pid}/${file}`, 'latin1').includes(marker);
      } catch {
        return false;
      }
    });
}
