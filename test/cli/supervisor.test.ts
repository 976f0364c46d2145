import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

import { expect, test } from 'vitest';

import { cli, startCli } from '../support/cli.js';
import { moduleWith } from '../support/module-source.js';
import { fixtureTree, scratch } from '../support/scratch.js';

test.each([
  [
    "using _ = { [Symbol.dispose]() { throw new Error('second'); } }; throw new Error('first');",
    /first\n(.*\n)*.*second/,
  ],
  ["throw new Error('outer', { cause: new Error('inner') });", 'outer: inner'],
  ["return { [Symbol.dispose]: () => void Promise.reject(new Error('late')) };", 'uncaught: late'],
])('no error is lost in: %s', async (body, message) => {
  const { status, stderr } = await cli(fixtureTree(), ['run', 'd.ts', '--once'], {
    cwd: scratch({ 'd.ts': moduleWith(body) }),
  });
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
});

test('a file whose own code throws a SyntaxError has failed, at its own line', async () => {
  const { status, stderr } = await cli(fixtureTree(), ['run', 'd.ts'], {
    cwd: scratch({ 'd.ts': "\nJSON.parse('{');" }),
  });
  expect([status, stderr]).toEqual([1, expect.stringMatching(/at .*d\.ts:2:/)]);
});

test('a reader that stalls holds up no teardown, and loses no line', async () => {
  const body = `for (let i = 0; i < 50_000; i++) m.log.info(i, '.'.repeat(50));
    return { [Symbol.dispose]: () => writeFileSync('unloaded', '') };`;
  const cwd = scratch({ 'd.ts': moduleWith(body, "import { writeFileSync } from 'node:fs';") });
  const run = startCli(fixtureTree(), ['run', 'd.ts', '--once'], { cwd });
  run.child.stdout.pause();
  await expect.poll(() => existsSync(join(cwd, 'unloaded')), { timeout: 30_000 }).toBe(true);
  run.child.stdout.resume();
  const lines = (await run.done).stdout.trim().split('\n');
  expect([lines.length, lines.every((line, index) => line.startsWith(`m: ${index} `))]).toEqual([
    50_000,
    true,
  ]);
});

test("under --watch, an old generation's interval does not trip up the next", async () => {
  const cwd = scratch({
    'd.ts': moduleWith("setInterval(() => { throw new Error('typo'); }, 5);"),
  });
  const run = startCli(fixtureTree(), ['run', 'd.ts', '--watch'], { cwd });
  await run.waitFor('waiting for the next save');
  const errors = run.stderr.match(/typo/g).length;
  writeFileSync(join(cwd, 'd.ts'), moduleWith("setTimeout(() => m.log.info('mended'), 100);"));
  await run.waitFor('mended');
  const { status, stderr } = await run.stop();
  expect([status, stderr.match(/typo/g).length]).toEqual([0, errors]);
});

test.each(['SIGINT', 'SIGTERM'])(
  'after %s, a Ctrl-C leaves a hung teardown at once',
  async (first) => {
    const body = "m.log.info('up'); return { [Symbol.asyncDispose]: () => new Promise(() => {}) };";
    const run = startCli(fixtureTree(), ['run', 'd.ts', '--teardown-timeout', '600'], {
      cwd: scratch({ 'd.ts': moduleWith(body) }),
    });
    await run.waitFor('up');
    run.kill(first);
    await run.waitFor('tearing down');
    await sleep(200);
    const { status, signal } = await run.stop('SIGINT');
    expect(status ?? signal).toBe(first === 'SIGINT' ? 'SIGINT' : 130);
  },
);
