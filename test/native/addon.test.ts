// Also run under AddressSanitizer and UBSan, by .ci/run. Only scratch files and RAM are mapped.
import { spawnSync } from 'node:child_process';
import { randomFill } from 'node:crypto';
import { ftruncateSync, readdirSync, writeSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';

import fc from 'fast-check';
import { expect, test } from 'vitest';

import { packagePath } from '../../src/installation.js';
import { addon } from '../../src/native/addon.js';
import { scratchFile } from '../support/file-bar.js';

const native = addon();
const REQUIRE = `require(${JSON.stringify(packagePath(`prebuilds/linux-${process.arch}/pcidrv.node`))})`;

test('no arguments reach outside a mapping', () => {
  const handle = native.mapMemory(4096, 0);
  const dead = native.mapMemory(4096, 0);
  native.unmap(dead);
  const edges = [
    -1,
    0.5,
    NaN,
    Infinity,
    2 ** 31,
    2 ** 32,
    2 ** 53,
    2 ** 64,
    '0',
    null,
    undefined,
    {},
    1n,
    4088,
    4092,
    4095,
    4096,
  ];
  const argument = fc.oneof(
    fc.constantFrom(...edges),
    fc.constantFrom(handle, dead, 8, 16, 32, 64),
    fc.nat(5000),
  );
  const calls = fc.constantFrom('load', 'store', 'openView', 'closeView', 'faultFlag');
  const property = fc.property(
    calls,
    fc.oneof(fc.constant(handle), argument),
    argument,
    argument,
    argument,
    (name, target, offset, size, value) => {
      let result;
      try {
        result = native[name](target, offset, size, value);
      } catch (error) {
        return void expect(error).toBeInstanceOf(Error);
      }
      expect(target).toBe(handle);
      if (name === 'openView') new Uint8Array(result).fill(1);
      if (name !== 'closeView') {
        expect(offset + (name === 'openView' ? size : Math.floor(size / 8))).toBeLessThanOrEqual(
          4096,
        );
      }
    },
  );
  fc.assert(property, { numRuns: 5000 });
  native.unmap(handle);
  expect(() => native.unmap(handle)).toThrow('no such mapping');
});

test('unmapping detaches every view', () => {
  const handle = native.mapMemory(8192, 0);
  const views = [0, 4096].map((offset) => new Uint8Array(native.openView(handle, offset, 4096)));
  native.store(handle, 4096, 64, 0x0102n);
  expect([...views[1].subarray(0, 3)]).toEqual([2, 1, 0]);
  native.unmap(handle);
  expect(views.map((view) => view.length)).toEqual([0, 0]);
});

test('a view that was moved to another buffer is left harmless', () => {
  const handle = native.mapMemory(4096, 0);
  const view = native.openView(handle, 0, 4096);
  new Uint8Array(view).fill(7);
  // Node 20 has no transfer(), and there the original is simply detached.
  const moved = new Uint8Array(view.transfer?.() ?? view);
  native.unmap(handle);
  expect(moved[0]).toBe(view.transfer ? 0 : undefined);
});

test('SIGBUS in a mapping reads as all ones, and sets only its flag', () => {
  const [fd, other] = [scratchFile(8192), scratchFile(4096)];
  const handles = [native.mapFile(fd, 0, 8192), native.mapFile(other, 0, 4096)];
  ftruncateSync(fd, 0);
  expect(native.load(handles[0], 0, 32)).toBe(0xffffffff);
  native.store(handles[0], 4096, 8, 1);
  expect(handles.map((handle) => new Int32Array(native.faultFlag(handle))[0])).toEqual([1, 0]);
  for (const handle of handles) native.unmap(handle);
});

test('a SIGBUS that is not ours goes to the listener that was there before', () => {
  const script = `process.on('SIGBUS', () => process.exit(42)); ${REQUIRE}.mapFile(3, 0, 4096); process.kill(process.pid, 'SIGBUS'); setTimeout(() => {}, 30000)`;
  expect(
    spawnSync(process.execPath, ['-e', script], { stdio: [0, 1, 2, scratchFile(4096)] }).status,
  ).toBe(42);
});

test('the VFIO calls fail cleanly on a descriptor that is not VFIO, or on nonsense', () => {
  const fd = scratchFile(0);
  const handle = native.mapMemory(4096, 0);
  const args = { mapDma: [handle, 4096], openDevice: ['name'], enableIrqs: [0, [fd]] };
  for (const [name, call] of Object.entries(native.vfio).filter(
    ([, value]) => typeof value === 'function',
  )) {
    expect(() => call(fd, ...(args[name] ?? [0, 0])), name).toThrow(
      expect.objectContaining({ code: 'ENOTTY' }),
    );
    expect(() => call(), name).toThrow();
  }
  expect(() => native.vfio.enableIrqs(fd, 0, new Array(2 ** 31))).toThrow(RangeError);
  native.unmap(handle);
});

test('a counter adds up, may be closed from its own callback, and leaves no descriptor', async () => {
  const descriptors = () => readdirSync('/proc/self/fd').length;
  const before = descriptors();
  const count = await new Promise((resolve) => {
    const watcher = native.watchCounter((total) => {
      watcher.close();
      watcher.close();
      resolve(total);
    });
    for (const n of [2n, 3n]) writeSync(watcher.fd, new BigUint64Array([n]));
  });
  await nextTurn();
  expect([count, descriptors()]).toEqual([5, before]);
  expect(() => native.watchReadable(scratchFile(0), () => {})).toThrow(
    expect.objectContaining({ code: 'EPERM' }),
  );
});

test('a worker that ends with a mapping, a view and a watcher open does no harm', async () => {
  const script = `const n = ${REQUIRE}; n.openView(n.mapMemory(4096, 0), 0, 8); n.watchCounter(() => {}); setInterval(() => {}, 1000); require('worker_threads').parentPort.postMessage(0)`;
  const worker = new Worker(script, { eval: true });
  await new Promise((resolve) => worker.once('message', resolve));
  expect(await worker.terminate()).toBe(1);
});

test('I/O that is under way on a view neither crashes nor reaches the next mapping', async () => {
  const size = 32 * 2 ** 20;
  const handle = native.mapMemory(size, 0);
  const filling = promisify(randomFill)(new Uint8Array(native.openView(handle, 0, size)));
  native.unmap(handle);
  const next = native.mapMemory(size, 0);
  await filling;
  expect(Buffer.from(native.openView(next, 0, size)).equals(Buffer.alloc(size))).toBe(true);
  native.unmap(next);
});

test.each(['loadRun', 'storeRun'])('%s stays inside its mapping and its bytes', (name) => {
  const handle = native.mapMemory(4096, 0);
  const near = fc.oneof(fc.nat(24), fc.integer({ min: 4072, max: 4104 }));
  const widths = fc.constantFrom(0, 8, 16, 24, 32, 64);
  const property = fc.property(near, widths, near, (offset, width, length) => {
    const run = () => native[name](handle, offset, width, Buffer.allocUnsafeSlow(length));
    const step = width / 8;
    const fits = offset + Math.max(step, length) <= 4096;
    if (step !== 3 && offset % step === 0 && length % step === 0 && fits) run();
    else expect(run).toThrow(RangeError);
  });
  fc.assert(property, { numRuns: 2000 });
  for (const bytes of [undefined, [0], new ArrayBuffer(8), new Uint32Array(2)]) {
    expect(() => native[name](handle, 0, 32, bytes)).toThrow(TypeError);
  }
  native.unmap(handle);
});

test('mappings that are freed while Node has I/O under way do not count against the limit', async () => {
  const pending = promisify(randomFill)(Buffer.alloc(8));
  const cycle = () => {
    for (let i = 0; i < 70_000; i++) native.unmap(native.mapMemory(4096, 0));
  };
  expect(cycle).not.toThrow();
  await pending;
  native.unmap(native.mapMemory(4096, 0));
});
