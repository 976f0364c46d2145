// The short cuts that a command takes as it starts, and what happens without each.
import { closeSync, cpSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import { addon } from '../../src/native/addon.js';
import { cli, ROOT, start } from '../support/cli.js';
import { moduleWith } from '../support/module-source.js';
import { fixtureTree, scratch } from '../support/scratch.js';

function edit(path, from, to) {
  const text = readFileSync(path, 'latin1');
  expect(text).toContain(from);
  writeFileSync(path, text.replaceAll(from, to), 'latin1');
}

/** A copy whose bytecode, and nothing else, says "Drove" in its help. */
function markedCopy() {
  const root = scratch();
  for (const name of ['bin', 'package.json', 'dist/pcidrv.cjs', 'dist/pcidrv.cjs.cache']) {
    cpSync(join(ROOT, name), join(root, name), { recursive: true });
  }
  const [bundle, cache] = ['', '.cache'].map((ending) => `${root}/dist/pcidrv.cjs${ending}`);
  const node = (...args) =>
    start(process.execPath, args, { env: { PCIDRV_ROOT: fixtureTree().root } }).done;
  return {
    bundle,
    cache,
    async mark() {
      edit(bundle, 'Drive PCI devices', 'Drove PCI devices');
      await node('-e', `require(process.argv[1]).writeCache()`, `${root}/bin/code-cache.js`);
      for (const path of [bundle, cache]) edit(path, '"Drove PCI devices', '"Drive PCI devices');
    },
    run: (...args) => node(`${root}/bin/pcidrv.js`, ...args),
    help: async (...flags) => (await node(...flags, `${root}/bin/pcidrv.js`, '--help')).stdout,
  };
}

test.each([
  ['is used when it fits', () => {}, 'Drove'],
  ['may be missing', ({ cache }) => rmSync(cache), 'Drive'],
  [
    'may be cut short',
    ({ cache }) => writeFileSync(cache, readFileSync(cache).subarray(0, -100)),
    'Drive',
  ],
  ['of another Node is ignored', ({ cache }) => edit(cache, process.version, 'v0'), 'Drive'],
  [
    'of another bundle of the same length is ignored',
    ({ bundle }) => edit(bundle, 'Drive PCI', 'Steer PCI'),
    'Steer',
  ],
  ['made under other flags is ignored', () => {}, 'Drive', ['--no-opt']],
])('the code cache %s', async (_, spoil, word, flags = []) => {
  const copy = markedCopy();
  await copy.mark();
  spoil(copy);
  expect(await copy.help(...flags)).toContain(`${word} PCI devices`);
});

test("where the code cache was built does not show, as if it were a user's frame", async () => {
  const copy = markedCopy();
  expect((await copy.run('info', '00:04.0')).stderr).toMatch(/^error: .*\nhint: .*\n$/);
  expect(readFileSync(copy.cache, 'latin1').includes(join(ROOT, 'dist'))).toBe(false);
});

test('a driver starts without the builtins that are slow to load', async () => {
  const cwd = scratch({ 'd.ts': moduleWith("m.log.info(process.moduleLoadList.join('\\n'));") });
  const { stdout } = await cli(fixtureTree(), ['run', 'd.ts', '--once'], {
    cwd,
    env: { NODE_OPTIONS: '' },
  });
  expect(stdout).toMatch(/^NativeModule fs$/m);
  expect(stdout).not.toMatch(/^NativeModule (child_process|net)$/m);
});

test('the addon takes a lock only when it is free', () => {
  const path = join(scratch(), 'lock');
  const [first, second] = [openSync(path, 'a'), openSync(path, 'a')];
  expect([addon().tryLock(first), addon().tryLock(second)]).toEqual([true, false]);
  closeSync(first);
  expect(addon().tryLock(second)).toBe(true);
  closeSync(second);
});
