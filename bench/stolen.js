// Time that a hypervisor gave to others while this machine wanted to run. A guest of ours cannot see it.
import { readFileSync } from 'node:fs';

/** Past this share, contestants no longer meet the same machine. */
const TRUSTED = 0.03;

function readTicks() {
  const [user, nice, system, , , irq, softIrq, stolen] = readFileSync('/proc/stat', 'utf8')
    .split(/\s+/, 9)
    .slice(1)
    .map(Number);
  return { stolen, wanted: user + nice + system + irq + softIrq + stolen };
}

/** Runs `work`, and returns a line on what was stolen from `rows` meanwhile. */
export function watchStolen(rows, work) {
  const before = readTicks();
  work();
  const after = readTicks();
  const share = (after.stolen - before.stolen) / Math.max(after.wanted - before.wanted, 1);
  const verdict =
    share > TRUSTED ? ' Do not trust them: run them again when the host is quiet.' : '';
  return `${(100 * share).toFixed(1)}% of the processor time for the ${rows} rows was stolen.${verdict}`;
}
