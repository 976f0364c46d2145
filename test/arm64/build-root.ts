import { execFileSync } from 'node:child_process';

import { setup as prepareGuests } from '../guest/support/fetch-kernel.js';
import { ROOT } from '../support/cli.js';

/** Gives every guest of this project an arm64 root. */
export async function setup(project) {
  const root = execFileSync(
    process.execPath,
    ['--import', 'pcidrv/register', 'scripts/build-root.ts'],
    { cwd: ROOT, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] },
  );
  await prepareGuests(project, root.trim());
}
