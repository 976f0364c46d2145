import { once } from 'node:events';
import { SourceMap } from 'node:module';
import { createServer } from 'node:net';

import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';

import { cli, startCli } from '../support/cli.js';
import { moduleWith } from '../support/module-source.js';
import { fixtureTree, scratch } from '../support/scratch.js';

/** Starts a run and attaches to it, as a debugger does. */
async function debug(args, files) {
  const running = startCli(fixtureTree(), ['run', ...args], { cwd: scratch(files) });
  onTestFinished(() => running.kill('SIGKILL'));
  await running.waitFor('For help');
  const socket = new WebSocket(/ws:\/\/127\.0\.0\.1:\S+/.exec(running.stderr)[0]);
  const scripts = new Map();
  socket.on('message', (text) => {
    const { id, method, params, result } = JSON.parse(text);
    if (method === 'Debugger.scriptParsed') scripts.set(params.scriptId, params);
    socket.emit(method ?? `answer ${id}`, params ?? result);
  });
  await once(socket, 'open');

  let count = 0;
  const send = (method, params) => {
    socket.send(JSON.stringify({ id: ++count, method, params }));
    return once(socket, `answer ${count}`);
  };
  /** Does `action`, and gives the place in the source where the program next stops. */
  const pauseAfter = async (action) => {
    const [[{ callFrames }]] = await Promise.all([once(socket, 'Debugger.paused'), action()]);
    const { scriptId, lineNumber, columnNumber } = callFrames[0].location;
    const { url, sourceMapURL } = scripts.get(scriptId);
    const place = (file, line) => `${file.split('/').pop()}:${line + 1}`;
    if (!sourceMapURL) return { place: place(url, lineNumber) };
    const map = new SourceMap(JSON.parse(Buffer.from(sourceMapURL.split(',')[1], 'base64')));
    const { originalSource, originalLine } = map.findEntry(lineNumber, columnNumber);
    return { place: place(originalSource, originalLine), map, scriptId };
  };
  await send('Debugger.enable');
  return { running, send, pauseAfter, detach: () => socket.close() };
}

const DRIVER = `// A comment.\ninterface A {\n  a: 1;\n}\n${moduleWith("const n: number = 1;\nm.log.info('n is', n);")}`;

test.each([
  ['d.ts', DRIVER],
  ['d.cts', DRIVER],
])('--inspect-brk stops at the first line of %s, and then at a breakpoint', async (name, text) => {
  const { running, send, pauseAfter, detach } = await debug(['--inspect-brk=0', name, '--once'], {
    [name]: text,
  });
  const { place, map, scriptId } = await pauseAfter(() => send('Runtime.runIfWaitingForDebugger'));
  expect([place, map.payload.sourcesContent]).toEqual([`${name}:2`, [text]]);

  const lineNumber = [...Array(50).keys()].find((n) => map.findEntry(n, 99).originalLine === 7);
  await send('Debugger.setBreakpoint', { location: { scriptId, lineNumber } });
  expect((await pauseAfter(() => send('Debugger.resume'))).place).toBe(`${name}:8`);
  expect(running.stdout).toBe('');
  detach();
  expect(await running.done).toMatchObject({ status: 0, stdout: 'm: n is 1\n' });
});

test('--inspect-brk leaves a CommonJS file strict', async () => {
  const { running, send, pauseAfter, detach } = await debug(
    ['--inspect-brk=127.0.0.1:0', 'd.cjs', '--once'],
    {
      'd.cjs': `'use strict'\nmodule.exports = require('pcidrv').defineModule({ name: 'm', init: (m) => m.log.info(typeof function () { return this }()) });`,
    },
  );
  expect((await pauseAfter(() => send('Runtime.runIfWaitingForDebugger'))).place).toBe('d.cjs:2');
  detach();
  expect(await running.done).toMatchObject({ status: 0, stdout: 'm: undefined\n' });
});

test('--inspect does not wait, and a debugger can stop in teardown', async () => {
  const { running, pauseAfter, detach } = await debug(['--inspect=0', 'd.ts'], {
    'd.ts': moduleWith("m.log.info('up');\nreturn { [Symbol.dispose]() { debugger; } };"),
  });
  await running.waitFor('m: up');
  expect((await pauseAfter(() => running.kill('SIGTERM'))).place).toBe('d.ts:4');
  detach();
  expect((await running.done).status).toBe(0);
});

test('a bad address is named, and the next word is never taken for one', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const { port } = server.address();
  const cwd = scratch({ 'd.ts': DRIVER });
  for (const [args, status, message] of [
    [['--inspect', 'absent.ts'], 2, 'cannot load absent.ts'],
    [['--inspect=d.ts', 'd.ts'], 2, 'Give a port'],
    [['--inspect-brk=65536', 'd.ts'], 2, 'from 0 to 65535'],
    [[`--inspect-brk=${port}`, 'd.ts'], 1, `cannot listen for a debugger on port ${port}`],
  ]) {
    expect(await cli(fixtureTree(), ['run', ...args], { cwd })).toMatchObject({
      status,
      stderr: expect.stringContaining(message),
    });
  }
});
