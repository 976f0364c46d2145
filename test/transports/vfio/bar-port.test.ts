import { ftruncateSync, readFileSync } from 'node:fs';

import { expect, test, vi } from 'vitest';

import { Bar } from '../../../src/io/bar.js';
import { fileBar } from '../../support/file-bar.js';

const toBar = (port) => new Bar(port, { device: 'd', region: 'bar0', title: 'BAR0' });
const mappings = () =>
  readFileSync('/proc/self/maps', 'utf8')
    .split('\n')
    .filter((line) => /pcidrv-test-.*region$/.test(line)).length;

test('a sparse region is mapped where it may be, and reached by descriptor elsewhere', () => {
  const { fd, port } = fileBar(0x3000, {
    mappable: [
      { start: 0, end: 0x1000 },
      { start: 0x2000, end: 0x3000 },
    ],
  });
  const bar = toBar(port);
  const offsets = [0xffc, 0x1000, 0x1ffc, 0x2000, 0x2ffc];
  for (const offset of offsets) bar.write32(offset, offset);
  const file = readFileSync(fd);
  expect([
    offsets.map((offset) => bar.read32(offset)),
    offsets.map((offset) => file.readUInt32LE(offset)),
  ]).toEqual([offsets, offsets]);
  expect(bar.read64(0x2000)).toBe(0x2000n);
  expect(() => bar.read64(0x1000)).toThrow('no 64-bit access');
  expect(mappings()).toBe(2);
  bar.revoke();
  expect(mappings()).toBe(0);
});

test('offsets beyond 4 GiB are exact', () => {
  const bar = toBar(fileBar(2 ** 33).port);
  bar.write32(2 ** 32 + 8, 1);
  bar.write32(2 ** 30, 2);
  expect([8, 0, 2 ** 32 + 8, 2 ** 30].map((offset) => bar.read32(offset))).toEqual([0, 0, 1, 2]);
});

test.each([8, 16, 32, 64].flatMap((width) => [`read${width}`, `write${width}`]))(
  '%s reports a fault',
  (method) => {
    const { fd, port } = fileBar(4096);
    ftruncateSync(fd, 0);
    expect(() => toBar(port)[method](8, 0)).toThrow('faulted');
  },
);

test.each([8, 16, 32, 64])(
  'a %i-bit read asks whether the device is there only for all ones',
  (width) => {
    const check = vi.fn();
    const bar = toBar(fileBar(4096, { presence: { check } }).port);
    bar.writeBytes(0, Buffer.alloc(9, 0xff).fill(0xfe, 8));
    bar[`read${width}`](8);
    expect(check).not.toHaveBeenCalled();
    bar[`read${width}`](0);
    expect(check).toHaveBeenCalledOnce();
  },
);
