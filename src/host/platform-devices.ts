import { PcidrvError, RefusedError } from '../base/errors.js';
import type { Range } from '../base/numbers.js';
import type { PlatformIdentity } from '../buses/platform/driver.js';
import { readRanges } from './device-tree.js';
import type { Machine } from './machine.js';

const DEVICES = '/sys/bus/platform/devices';

export interface HostPlatformDevice extends PlatformIdentity {
  readonly driver: string | undefined;
}

export function listPlatformDevices(machine: Machine): HostPlatformDevice[] {
  return machine
    .list(DEVICES)
    .sort()
    .map((name) => readPlatformDevice(machine, name));
}

/** The platform device that `text` names, by its name or its sysfs path. */
export function findPlatformDevice(machine: Machine, text: string): HostPlatformDevice | undefined {
  const path = text.startsWith('/') ? machine.realPath(text) : undefined;
  const names = machine.list(DEVICES);
  const name = path
    ? names.find((each) => machine.realPath(`${DEVICES}/${each}`) === path)
    : (names.find((each) => each === text) ?? names.find((each) => each === text.toUpperCase()));
  return name === undefined ? undefined : readPlatformDevice(machine, name);
}

function readPlatformDevice(machine: Machine, name: string): HostPlatformDevice {
  const path = `${DEVICES}/${name}`;
  // As in acpi:PNP0103:PNP0C01: the hardware id, then the compatible ones.
  const alias =
    machine.read(`${path}/firmware_node/modalias`) ?? machine.read(`${path}/modalias`) ?? '';
  return {
    name,
    acpi: alias.startsWith('acpi:') ? alias.split(':').slice(1).filter(Boolean) : [],
    compatible: machine.read(`${path}/of_node/compatible`)?.split('\0').filter(Boolean) ?? [],
    driver: machine.linkName(`${path}/driver`),
  };
}

export function checkNoKernelDriver({ name, driver }: HostPlatformDevice): void {
  if (driver === undefined) return;
  throw new RefusedError('EBUSY', `${name} is in use: the kernel's ${driver} driver holds it`, {
    hint: 'no IOMMU protects a platform device, so pcidrv never takes one from the kernel',
  });
}

/** The device's memory ranges, if nothing keeps us from taking it. */
export function claimPlatformDevice(machine: Machine, name: string): (Range | PcidrvError)[] {
  checkNoKernelDriver(readPlatformDevice(machine, name));
  // A device-tree device gets a line in /proc/iomem only from a driver.
  const node = machine.realPath(`${DEVICES}/${name}/of_node`);
  return node === undefined ? readIomem(machine, name) : readRanges(machine, node);
}

function readIomem(machine: Machine, name: string): Range[] {
  const ranges = new Map<string, Range>();
  for (const line of machine.lines('/proc/iomem')) {
    const [, first, last, label] = /^\s*([\da-f]+)-([\da-f]+) : (.*)$/.exec(line) ?? [];
    if (!first || !last || label !== name) continue;
    const range = { start: parseInt(first, 16), end: parseInt(last, 16) + 1 };
    if (range.end === 1) {
      throw new PcidrvError('EACCES', `the addresses of ${name} are hidden from this user`, {
        hint: 'platform devices need root',
      });
    }
    ranges.set(`${first}-${last}`, range);
  }
  return [...ranges.values()];
}
