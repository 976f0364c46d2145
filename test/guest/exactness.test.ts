import { expect, test } from 'vitest';

import { accessesTo, describeAccess, useQemuTrace } from '../support/qemu-trace.js';
import { devices, DRIVERS, useGuest } from './support/guest.js';

const trace = useQemuTrace();
const guest = useGuest([...devices('edu', 'virtio-rng-pci,disable-legacy=on'), ...trace.vmArgs]);

/** A diff of half a million lines would tell nobody anything. */
function expectSame(actual, expected) {
  const at = expected.findIndex((access, index) => access !== actual[index]);
  expect({
    length: actual.length,
    firstDifference: at < 0 ? null : [at, actual[at], expected[at]],
  }).toEqual({ length: expected.length, firstDifference: null });
}

test('each call in a hot loop is one access of its width, in order, with nothing extra', async () => {
  await guest.sh('pcidrv bind 00:04.0 00:05.0');
  trace.take();
  await guest.sh(`pcidrv run ${DRIVERS}/hot.ts --once`);
  const lines = trace.take();

  const mixed = (_, i) => [
    describeAccess('write', 32, 0x04, i),
    describeAccess('write', 32, 0x04, i),
    describeAccess('read', 32, 0x04, ~i),
    describeAccess('read', 32, 0x20, 0),
    describeAccess('write', 64, 0x80, i),
    describeAccess('read', 64, 0x80, i),
  ];
  const copy = (op, width, value) =>
    Array.from({ length: 8000 / width }, (_, i) =>
      describeAccess(op, width, 0x100 + (i * width) / 8, value),
    );
  expectSame(accessesTo('edu-mmio', lines), [
    ...Array(200_000).fill('read32 0x0 0x10000ed'),
    ...Array(200_000).fill('write32 0x4 0x5a5a5a5a'),
    ...Array.from({ length: 30_000 }, mixed).flat(),
    ...copy('write', 32, 0x07070707),
    ...copy('read', 32, 0xffffffff),
    ...copy('write', 64, 0x0707070707070707n),
    ...copy('read', 64, 2n ** 64n - 1n),
  ]);

  const narrow = [
    'read8 0x15 0x0',
    'read16 0x12 0x1',
    'write8 0x15 0x1',
    'write8 0x15 0x1',
    'write16 0x16 0x0',
    'write16 0x16 0x0',
  ];
  expectSame(accessesTo('virtio-pci-common-virtio-rng', lines), [
    ...Array(30_000).fill(narrow).flat(),
    ...['read8 0x12 0x1', 'read8 0x13 0x0', 'write8 0x15 0x1', 'write16 0x16 0x0'],
  ]);
});

test("a trace of the edu example matches QEMU's, access for access", async () => {
  trace.take();
  const output = await guest.sh(
    'pcidrv run examples/edu.ts --once --trace-file /tmp/edu.jsonl >&2; cat /tmp/edu.jsonl',
  );
  const [header, ...events] = output.split('\n').map((line) => JSON.parse(line));
  const ours = events.filter(({ region }) => region === 'bar0');

  expect(header).toMatchObject({ format: 'pcidrv-trace', version: 1 });
  expect(ours.length).toBeGreaterThan(20);
  expect(
    ours.map(({ op, width, offset, value }) => describeAccess(op, width, offset, value)),
  ).toEqual(accessesTo('edu-mmio', trace.take()));
  expect(ours[0]).toMatchObject({ register: 'id', fields: { major: 1, minor: 0 } });
  expect(events.filter(({ type }) => type === 'irq')).toHaveLength(3);
  expect(events.filter(({ type }) => type === 'dma').map(({ op }) => op)).toEqual([
    'map',
    'map',
    'unmap',
    'unmap',
  ]);
});
