import { symlinkSync } from 'node:fs';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import { kernelFirmwareFolders, loadFirmware } from '../../src/host/firmware.js';
import { Machine } from '../../src/host/machine.js';
import { scratch } from '../support/scratch.js';
import { withCode } from '../support/simulation.js';

function setUp() {
  const root = scratch({
    'proc/sys/kernel/osrelease': '6.1.0\n',
    'mine/a.bin': 'mine',
    'mine-too/secret': 'secret',
    'lib/firmware/a.bin': 'system',
    'lib/firmware/acme/b.bin': 'old',
    'lib/firmware/updates/6.1.0/acme/b.bin': 'updated',
  });
  symlinkSync('../mine-too/secret', join(root, 'mine/escape'));
  symlinkSync('acme/b.bin', join(root, 'lib/firmware/alias'));
  const folders = [join(root, 'mine'), ...kernelFirmwareFolders(new Machine(root))];
  return { folders, load: (name) => loadFirmware(folders, name).then(String) };
}

test("searches the user's folders, then the kernel's in its order", async () => {
  expect(await Promise.all(['a.bin', 'acme/b.bin', 'alias'].map(setUp().load))).toEqual([
    'mine',
    'updated',
    'old',
  ]);
});

test.each(['../mine-too/secret', 'acme/../../x', '/etc/passwd', 'escape', '', 'a\0'])(
  '%j cannot leave them',
  async (name) => {
    await expect(setUp().load(name)).rejects.toThrow(withCode('EINVAL'));
  },
);

test.each(['missing', 'acme'])('a miss of %s lists where it looked', async (name) => {
  const { folders, load } = setUp();
  await expect(load(name)).rejects.toThrow(`was not found in ${folders.join(', ')}`);
});
