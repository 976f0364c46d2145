import { readFile, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';

import { codeOf, messageOf, PcidrvError } from '../base/errors.js';
import { byteSize, show } from '../base/format.js';
import type { Machine } from './machine.js';

const MAX_SIZE = 2 ** 30;

/** Where the kernel looks, in its order. */
export function kernelFirmwareFolders(machine: Machine): string[] {
  const release = machine.read('/proc/sys/kernel/osrelease') ?? '';
  const custom = machine.read('/sys/module/firmware_class/parameters/path');
  return [
    ...(custom ? [custom] : []),
    ...[`updates/${release}`, 'updates', release, ''].map((folder) =>
      resolve('/lib/firmware', folder),
    ),
  ].map((folder) => machine.path(folder));
}

export function checkFirmwareName(name: string): void {
  const isText = typeof name === 'string' && name !== '' && !name.includes('\0');
  if (isText && !name.startsWith('/') && !name.split('/').includes('..')) return;
  throw new PcidrvError('EINVAL', `${show(name)} is not a firmware name`, {
    hint: "give a path inside the firmware folders, without '..'; --firmware-path adds a folder",
  });
}

/** Reads the first file of this name. A link may lead to any of `folders`, but not out of them. */
export async function loadFirmware(folders: readonly string[], name: string): Promise<Buffer> {
  checkFirmwareName(name);
  for (const folder of folders) {
    const path = await follow(join(folder, name));
    const info = path === undefined ? undefined : await stat(path);
    if (path === undefined || !info?.isFile()) continue;

    const roots = await Promise.all(folders.map(follow));
    if (!roots.some((root) => root !== undefined && path.startsWith(join(root, '/')))) {
      throw new PcidrvError(
        'EINVAL',
        `firmware ${name} is a link to ${path}, outside the firmware folders`,
        { hint: 'add the folder that it leads to with --firmware-path' },
      );
    }
    if (info.size > MAX_SIZE) {
      throw new PcidrvError(
        'EFBIG',
        `firmware ${path} has ${byteSize(info.size)}; the limit is ${byteSize(MAX_SIZE)}`,
      );
    }
    return readFile(path).catch((cause: unknown) => unreadable(path, cause));
  }
  throw new PcidrvError('ENOENT', `firmware ${name} was not found in ${folders.join(', ')}`, {
    hint: 'add its folder with --firmware-path; a compressed file must be unpacked first',
  });
}

function follow(path: string): Promise<string | undefined> {
  return realpath(path).catch((cause: unknown) =>
    ['ENOENT', 'ENOTDIR'].includes(codeOf(cause) ?? '') ? undefined : unreadable(path, cause),
  );
}

function unreadable(path: string, cause: unknown): never {
  throw new PcidrvError(
    codeOf(cause) ?? 'EIO',
    `cannot read firmware ${path}: ${messageOf(cause)}`,
    { cause },
  );
}
