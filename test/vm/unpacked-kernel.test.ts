import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';

import { expect, test, vi } from 'vitest';

import { fastestImage } from '../../src/vm/unpacked-kernel.js';
import { kernelImage } from '../support/kernel-images.js';
import { scratch } from '../support/scratch.js';

/** A kernel as it is linked, with two notes. Xen's note 18 is the PVH entry. */
function vmlinux({ owner = 'Xen', type = 18, build = 0 } = {}) {
  const bytes = Buffer.alloc(0x100);
  bytes.write('\x7fELF\x02\x01');
  const words = {
    0x20: [0x40],
    0x36: [0x1_0038],
    0x40: [4, 0, 0x80],
    0x60: [0x30],
    0x80: [6, 1, 18],
    0x98: [4, 8, type],
    0xfc: [build],
  };
  for (const [at, values] of Object.entries(words)) {
    values.forEach((value, index) => bytes.writeUInt32LE(value, Number(at) + 4 * index));
  }
  bytes.write('Linux', 0x8c);
  bytes.write(owner, 0xa4);
  return bytes;
}

/** An x86 image around `program`, which `packer` packs. */
function bzImage(program, packer = 'xz') {
  const size = Buffer.alloc(packer === 'gzip' ? 0 : 4, 1);
  const payload = Buffer.concat([execFileSync(packer, [], { input: program }), size]);
  const setup = kernelImage('x64', '6.1.0');
  setup.writeUInt8(1, 0x1f1);
  setup.writeUInt16LE(0x20f, 0x206);
  setup.writeUInt32LE(16, 0x248);
  setup.writeUInt32LE(payload.length, 0x24c);
  return Buffer.concat([setup, Buffer.alloc(16), payload, Buffer.from('the unpacking code')]);
}

function withImage(bytes) {
  const place = scratch({ vmlinuz: bytes });
  vi.stubEnv('XDG_CACHE_HOME', place);
  const image = join(place, 'vmlinuz');
  return {
    image,
    cache: join(place, 'pcidrv/unpacked-kernels'),
    choose: (args = [], release = '6.1.0') => fastestImage({ image, release }, args),
  };
}

test.each(['xz', 'zstd', 'gzip'])('a kernel packed by %s is unpacked, once', async (packer) => {
  const { choose } = withImage(bzImage(vmlinux(), packer));
  const file = await choose(['-trace', 'pci_cfg_*']);
  expect(readFileSync(file)).toEqual(vmlinux());
  vi.stubEnv('PATH', '/nowhere');
  expect(await choose()).toBe(file);
});

test('runs at the same time share one whole copy', async () => {
  const { choose, cache } = withImage(bzImage(vmlinux()));
  const files = new Set(await Promise.all([choose(), choose(), choose()]));
  expect([...files].map((file) => readFileSync(file))).toEqual([vmlinux()]);
  expect(readdirSync(cache)).toHaveLength(1);
});

test('a changed image is unpacked again, and the four last used are kept', async () => {
  const { choose, image, cache } = withImage('');
  const abandoned = join(cache, 'unpacking-killed');
  mkdirSync(abandoned, { recursive: true });
  utimesSync(abandoned, 0, 0);
  const files = [];
  for (const [turn, build] of [0, 1, 2, 3, 0, 4].entries()) {
    writeFileSync(image, bzImage(vmlinux({ build })));
    files[build] = await choose();
    expect(readFileSync(files[build])).toEqual(vmlinux({ build }));
    // A file system's clock may not tell the turns apart.
    if (turn < 4) utimesSync(dirname(files[build]), turn + 1, turn + 1);
  }
  expect(files.map(existsSync)).toEqual([true, false, true, true, true]);
  expect(readdirSync(cache)).toHaveLength(4);
});

test.each([
  ['has no PVH entry', () => bzImage(vmlinux({ type: 17 }))],
  ["has another owner's note 18", () => bzImage(vmlinux({ owner: 'GNU' }))],
  ['holds no 64-bit program', () => bzImage(vmlinux().fill(1, 4, 5))],
  ['is packed in an unknown way', () => bzImage(vmlinux(), 'base64')],
  ['is cut short', () => bzImage(vmlinux()).subarray(0, -40)],
  ['is for arm64', () => kernelImage('arm64', '6.1.0')],
])('an image that %s is booted as it is', async (_, make) => {
  const { choose, image } = withImage(make());
  expect([await choose(), await choose()]).toEqual([image, image]);
});

test.each([
  [['-bios', 'OVMF.fd'], '6.1.0'],
  [['-drive', 'if=pflash,file=OVMF.fd'], '6.1.0'],
  [['-machine', 'firmware=OVMF.fd'], '6.1.0'],
  [[], '4.19.0'],
])('with %j, Linux %s is booted as it is', async (args, release) => {
  const { choose, image } = withImage(bzImage(vmlinux()));
  expect(await choose(args, release)).toBe(image);
});

test.each([
  ['no unpacker', 'PATH', '/nowhere'],
  ['no cache', 'XDG_CACHE_HOME', '/dev/null'],
])('with %s the image is booted as it is, for that run only', async (_, name, value) => {
  const { choose, image } = withImage(bzImage(vmlinux()));
  const usual = process.env[name];
  vi.stubEnv(name, value);
  expect(await choose()).toBe(image);
  vi.stubEnv(name, usual);
  expect(await choose()).not.toBe(image);
});
