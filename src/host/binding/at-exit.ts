// A thread that is exiting can await nothing, so a child process gives its devices back.
import { spawnSync } from 'node:child_process';

import { packagePath } from '../../installation.js';
import { Machine } from '../machine.js';
import { RealChanges } from './changes.js';
import { holdsLock } from './lock.js';
import { giveBack } from './unbind.js';

const TIMEOUT = 30_000;

/** The devices must be closed. Whatever fails here is left to the journal. */
export function giveBackNow(addresses: readonly string[]): void {
  // The child would wait for a lock that we can no longer let go of.
  if (holdsLock()) return;
  const script = 'require(process.argv[1]).atExit().carryOut(process.argv.slice(2))';
  spawnSync(process.execPath, ['-e', script, packagePath('dist/pcidrv.cjs'), ...addresses], {
    stdio: 'ignore',
    timeout: TIMEOUT,
    env: { ...process.env, NODE_OPTIONS: '' },
  });
}

/** The child's side. */
export async function carryOut(addresses: readonly string[]): Promise<void> {
  await giveBack(new RealChanges(new Machine()), {
    owner: process.ppid,
    only: (address) => addresses.includes(address),
  });
}
