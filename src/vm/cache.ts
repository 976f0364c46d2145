import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';

import { attempt } from '../base/attempt.js';
import { userFolder } from '../host/user-folders.js';

/**
 * A folder in the user's cache, which appears whole or not at all. If it is not there yet, `fill`
 * makes it as `tree`, and may leave whatever it likes in `work`.
 */
export async function cachedFolder(
  name: string,
  fill: (places: { tree: string; work: string; folder: string }) => Promise<void>,
): Promise<string> {
  const folder = join(userFolder('cache'), name);
  if (existsSync(folder)) return folder;
  const parent = dirname(folder);
  const work = attempt(
    `create ${parent}`,
    () => (mkdirSync(parent, { recursive: true }), mkdtempSync(join(parent, 'unpacking-'))),
    { EACCES: 'set XDG_CACHE_HOME to a folder that you can write' },
  );
  const clean = (): void => rmSync(work, { recursive: true, force: true, maxRetries: 3 });
  process.once('exit', clean);
  try {
    const tree = join(work, 'tree');
    await fill({ tree, work, folder });
    // Another pcidrv may have got there first.
    if (!existsSync(folder)) renameSync(tree, folder);
    return folder;
  } finally {
    process.off('exit', clean);
    clean();
  }
}
