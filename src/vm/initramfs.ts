import { readFileSync } from 'node:fs';
import { extname } from 'node:path';

import { hexDigits } from '../base/format.js';
import { packagePath } from '../installation.js';
import { COMPRESSIONS, decompress } from './compression.js';
import { bootModuleFiles, type Kernel } from './kernel.js';

/** The guest's first file system: busybox, our two scripts, the boot modules and `settings`. */
export async function buildInitramfs(
  busybox: string,
  kernel: Kernel,
  settings: string,
): Promise<Buffer> {
  const modules = await Promise.all(bootModuleFiles(kernel).map(readModule));
  return archive([
    ['busybox', readFileSync(busybox)],
    ['init', readFileSync(packagePath('guest/init.sh'))],
    ['session.sh', readFileSync(packagePath('guest/session.sh'))],
    ['settings.sh', Buffer.from(settings)],
    // Numbered, so that the shell's sorted glob loads them in order.
    ...modules.map((bytes, index): [string, Buffer] => [`module-${hexDigits(index, 2)}.ko`, bytes]),
  ]);
}

/** Uncompressed, which is all that busybox's insmod can be counted on to take. */
export async function readModule(path: string): Promise<Buffer> {
  const compression = COMPRESSIONS.find(({ extension }) => extension === extname(path));
  return compression ? decompress(compression, path) : readFileSync(path);
}

/** A cpio archive in the "newc" format, of executable files in the root. */
function archive(files: readonly (readonly [string, Buffer])[]): Buffer {
  const pad = (length: number): Buffer => Buffer.alloc(-length & 3);
  return Buffer.concat(
    [...files, ['TRAILER!!!', Buffer.alloc(0)] as const].flatMap(([name, bytes], index) => {
      // inode, mode, uid, gid, links, time, size, four device numbers, name size, checksum
      const fields = [
        index + 1,
        0o100755,
        0,
        0,
        1,
        0,
        bytes.length,
        0,
        0,
        0,
        0,
        name.length + 1,
        0,
      ];
      const header = Buffer.from(
        `070701${fields.map((field) => hexDigits(field, 8)).join('')}${name}\0`,
      );
      return [header, pad(header.length), bytes, pad(bytes.length)];
    }),
  );
}
