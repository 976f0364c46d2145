import { PcidrvError } from '../base/errors.js';
import type { Machine } from '../host/machine.js';
import { findPrograms, installHint } from '../host/programs.js';
import { hostArchitecture } from './architectures.js';
import { chooseRoot, type Root } from './root.js';

export interface Tools {
  readonly qemu: string;
  readonly busybox: string;
}

interface Need {
  readonly title: string;
  /** The Debian package that has it. */
  readonly pkg: string;
  readonly path: string | undefined;
}

/** The Debian packages that `vm` needs and this machine lacks. */
export function missingPackages(): string[] {
  const needs = hostArchitecture() ? locate(chooseRoot(undefined)) : [];
  return needs.flatMap(({ pkg, path }) => (path ? [] : pkg));
}

/** Names everything that is missing at once. It never installs anything. */
export function findTools(root: Root): Tools {
  const needs = locate(root);
  const missing = needs.filter(({ path }) => !path);
  if (missing.length === 0) return { qemu: needs[0].path!, busybox: needs[1].path! };
  throw new PcidrvError(
    'ENOENT',
    `pcidrv vm needs what is not installed: ${missing.map(({ title }) => title).join(', ')}`,
    { hint: installHint(missing.map(({ pkg }) => pkg)) },
  );
}

function locate({ architecture, busybox }: Root): [qemu: Need, busybox: Need, kmod: Need] {
  const { program, pkg } = architecture.qemu;
  return [
    { title: `QEMU (${program})`, pkg, path: findPrograms(program)[0] },
    { title: 'a statically linked busybox', pkg: 'busybox-static', path: busybox },
    { title: 'modprobe', pkg: 'kmod', path: findPrograms('modprobe')[0] },
  ];
}

/**
 * /dev/kvm can exist on a processor that cannot virtualise. Even if this says yes, only a boot
 * proves it.
 */
export function mayHaveKvm(machine: Machine, guest = hostArchitecture()): boolean {
  return (
    guest !== undefined &&
    guest === hostArchitecture() &&
    (guest.virtualisation?.test(machine.read('/proc/cpuinfo') ?? '') ?? true) &&
    machine.canWrite('/dev/kvm')
  );
}
