import { readFileSync } from 'node:fs';

import { orAbsent } from '../base/attempt.js';
import { PcidrvError } from '../base/errors.js';
import type { Machine } from '../host/machine.js';
import { findPrograms, installHint } from '../host/programs.js';

export interface Tools {
  readonly qemu: string;
  readonly busybox: string;
}

/** The Debian packages that `vm` needs and this machine lacks. */
export function missingPackages(): string[] {
  return Object.entries(locate()).flatMap(([pkg, path]) => (path ? [] : pkg));
}

/** Names everything that is missing at once. It never installs anything. */
export function findTools(): Tools {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new PcidrvError(
      'ENOTSUP',
      "the guest runs this machine's own programs, so pcidrv vm needs x86-64 Linux",
    );
  }
  const { 'qemu-system-x86': qemu, 'busybox-static': busybox, kmod } = locate();
  if (qemu && busybox && kmod) return { qemu, busybox };
  const missing = missingPackages();
  throw new PcidrvError(
    'ENOENT',
    `pcidrv vm needs what is not installed: ${missing.map((pkg) => PROGRAMS[pkg]).join(', ')}`,
    { hint: installHint(missing) },
  );
}

const PROGRAMS: Readonly<Record<string, string>> = {
  'qemu-system-x86': 'QEMU (qemu-system-x86_64)',
  'busybox-static': 'a statically linked busybox',
  kmod: 'modprobe',
};

function locate(): Record<'qemu-system-x86' | 'busybox-static' | 'kmod', string | undefined> {
  return {
    'qemu-system-x86': findPrograms('qemu-system-x86_64')[0],
    'busybox-static': ['busybox', 'busybox.static', 'busybox-static']
      .flatMap(findPrograms)
      .find(isStatic),
    kmod: findPrograms('modprobe')[0],
  };
}

/** An ELF file with no PT_INTERP header runs in an initramfs that has no libraries. */
function isStatic(path: string): boolean {
  const PT_INTERP = 3;
  const check = (): boolean => {
    const elf = readFileSync(path);
    if (elf.toString('latin1', 0, 5) !== '\x7fELF\x02') return false;
    const [table, size, count] = [
      Number(elf.readBigUInt64LE(0x20)),
      elf.readUInt16LE(0x36),
      elf.readUInt16LE(0x38),
    ];
    return Array.from({ length: count }, (_, index) =>
      elf.readUInt32LE(table + index * size),
    ).every((type) => type !== PT_INTERP);
  };
  return orAbsent(check) ?? false;
}

/**
 * /dev/kvm can exist on a processor that cannot virtualise. Even if this says yes, only a boot
 * proves it.
 */
export function mayHaveKvm(machine: Machine): boolean {
  return (
    /^flags\s*:.*\b(vmx|svm)\b/m.test(machine.read('/proc/cpuinfo') ?? '') &&
    machine.canWrite('/dev/kvm')
  );
}
