import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

import { orAbsent } from '../base/attempt.js';
import { messageOf, UsageError } from '../base/errors.js';
import { moduleNameOf } from '../host/kernel-modules.js';
import type { Machine } from '../host/machine.js';
import { debianKernel } from './debian-kernel.js';

export interface Kernel {
  readonly image: string;
  /** The folder with modules.dep. A kernel with everything built in needs none. */
  readonly modules: string | undefined;
  readonly release: string;
}

/** What the guest needs before it can see the host's files. */
const BOOT_MODULES = ['virtio_pci', 'virtio_console', '9pnet_virtio', '9p', 'overlay'];
const MAX_IMAGE_SIZE = 2 ** 30;

/** `choice` is a path, `debian` or `debian:SERIES`; without it, the host's best, else Debian's. */
export async function chooseKernel(
  machine: Machine,
  choice: string | undefined,
  progress: (message: string) => void,
): Promise<Kernel> {
  const debian = /^debian(?::(\d+\.\d+))?$/.exec(choice ?? '');
  if (choice !== undefined && !debian) return describeImage(choice);
  const own = debian ? undefined : findHostKernel(machine);
  return own ?? describeImage(await debianKernel(debian?.[1], progress));
}

/** The running kernel if it will do, else the newest that will. */
export function findHostKernel(machine: Machine): Kernel | undefined {
  const running = machine.read('/proc/sys/kernel/osrelease');
  const releases = machine
    .list('/lib/modules')
    .sort(
      (a, b) =>
        Number(b === running) - Number(a === running) ||
        b.localeCompare(a, 'en', { numeric: true }),
    );
  for (const release of releases) {
    for (const image of [`/boot/vmlinuz-${release}`, `/lib/modules/${release}/vmlinuz`]) {
      const kernel = orAbsent(() => describeImage(machine.path(image)));
      const index = kernel?.modules === undefined ? undefined : readIndex(kernel.modules);
      if (index && [...BOOT_MODULES, 'vfio_pci'].every((name) => index.has(name))) return kernel;
    }
  }
  return undefined;
}

/** The files of the boot modules that are not built in, each after those that it needs. */
export function bootModuleFiles({ modules }: Kernel): string[] {
  if (modules === undefined) return [];
  const index = readIndex(modules);
  return [...new Set(BOOT_MODULES.flatMap((name) => index.get(name) ?? []))].map((file) =>
    join(modules, file),
  );
}

function describeImage(path: string): Kernel {
  const hint = 'give an x86 bzImage such as /boot/vmlinuz-VERSION, or debian, or debian:6.12';
  let bytes: Buffer;
  try {
    const info = statSync(path);
    bytes = info.isFile() && info.size <= MAX_IMAGE_SIZE ? readFileSync(path) : Buffer.alloc(0);
  } catch (cause) {
    throw new UsageError('ENOENT', `cannot read the kernel ${path}: ${messageOf(cause)}`, {
      hint,
      cause,
    });
  }
  // The x86 boot protocol: a magic number, and a pointer to the version string.
  if (bytes.length < 0x210 || bytes.toString('latin1', 0x202, 0x206) !== 'HdrS') {
    throw new UsageError('EINVAL', `${path} is not a kernel image`, { hint });
  }
  const start = 0x200 + bytes.readUInt16LE(0x20e);
  const release = /^[\w.+~-]*/.exec(bytes.toString('latin1', start, start + 128))![0];
  const image = realpathSync(path);
  const near = ['.', '../lib/modules', '../usr/lib/modules', 'lib/modules'].map((folder) =>
    join(dirname(image), folder, folder === '.' ? '' : release),
  );
  const modules = [...near, `/lib/modules/${release}`].find((folder) =>
    existsSync(join(folder, 'modules.dep')),
  );
  return { image, modules: modules && realpathSync(modules), release };
}

/** Each module's files in load order: none if it is built in. */
function readIndex(folder: string): Map<string, string[]> {
  const lines = (file: string): string[] =>
    orAbsent(() => readFileSync(join(folder, file), 'utf8'))?.split('\n') ?? [];
  return new Map([
    ...lines('modules.builtin').map((line): [string, string[]] => [moduleNameOf(line), []]),
    ...lines('modules.dep').map((line): [string, string[]] => [
      moduleNameOf(line),
      line
        .split(/:?\s+|:$/)
        .filter(Boolean)
        .reverse(),
    ]),
  ]);
}
