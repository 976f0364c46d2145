import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import { expect, inject, test } from 'vitest';

import { ROOT, startVm } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

test('a guest on another root sees the current folder and pcidrv, and writes only shares', async () => {
  const { root } = inject('guest');
  const base = scratch({ 'it\'s, a: "folder"/kept': 'host', 'out/.keep': '', beside: '' });
  const [cwd, share] = [join(base, 'it\'s, a: "folder"'), join(base, 'out')];
  const script = `uname -m; pwd; cat kept; echo; ls "$1/guest/init.sh"; test ! -e ../beside
    echo guest | tee kept /written > ../out/file`;
  const { status, stdout, stderr } = await startVm(
    ['--root', root, '--share', share, '--cpus=1', '--', 'sh', '-ec', script, 'sh', ROOT],
    { cwd, input: '' },
  ).done;

  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toBe(`aarch64\n${cwd}\nhost\n${ROOT}/guest/init.sh\n`);
  expect(readFileSync(join(cwd, 'kept'), 'utf8')).toBe('host');
  expect(readFileSync(join(share, 'file'), 'utf8')).toBe('guest\n');
  expect(readdirSync(root)).not.toContain('written');
});
