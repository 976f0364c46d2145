import { UsageError } from '../base/errors.js';
import { parseAddress } from '../buses/pci/address.js';
import { matchesId, pciBus, type PciId } from '../buses/pci/id-table.js';
import { idText } from '../buses/pci/identity.js';
import { PlatformBusDevice } from '../buses/platform/bus-device.js';
import { matchesPlatformId, platformBus } from '../buses/platform/driver.js';
import type { Driver } from '../core/driver.js';
import type { Runtime } from '../core/runtime.js';
import type { GuardOptions } from '../host/binding/guards.js';
import type { Machine } from '../host/machine.js';
import { listDevices } from '../host/pci-devices.js';
import {
  checkNoKernelDriver,
  claimPlatformDevice,
  findPlatformDevice,
  listPlatformDevices,
  type HostPlatformDevice,
} from '../host/platform-devices.js';
import { selectDevice } from '../host/selector.js';
import { mapPhysical } from '../transports/platform/dev-mem.js';
import { PciPool } from '../transports/vfio/source.js';

const MAX_NEAR_MISSES = 10;

export interface DeviceOptions extends GuardOptions {
  /** What `--device` named, on any bus. */
  readonly names: readonly string[];
  /** Lets an address name a device that is not plugged in yet. */
  readonly wait: boolean;
  readonly keep: boolean;
  notify(message: string): void;
}

/** The real devices, on every bus, that a command offers to its drivers. */
export class Devices {
  readonly pci: PciPool;
  private readonly addresses = new Set<string>();
  private readonly platform = new Map<string, HostPlatformDevice>();

  constructor(
    private readonly machine: Machine,
    options: DeviceOptions,
  ) {
    for (const name of options.names) {
      const device = findPlatformDevice(machine, name);
      if (device) this.platform.set(device.name, device);
      else this.addresses.add(selectAddress(machine, name, options.wait));
    }
    const named = options.names.length > 0 ? [...this.addresses] : undefined;
    this.pci = new PciPool(machine, { ...options, named });
  }

  get named(): string[] {
    return [...this.addresses, ...this.platform.keys()];
  }

  async checkNamed(): Promise<void> {
    for (const device of this.platform.values()) checkNoKernelDriver(device);
    await this.pci.checkNamed();
  }

  offerAll(runtime: Runtime): void {
    const { machine } = this;
    this.pci.offerAll(runtime);
    for (const identity of this.platform.values()) {
      void runtime.addDevice(
        new PlatformBusDevice({
          identity,
          claim: () => claimPlatformDevice(machine, identity.name),
          map: (range, lose) => mapPhysical(machine.path('/dev/mem'), range, lose),
        }),
      );
    }
  }

  /** The error for drivers that matched nothing: what came close, and why it was passed over. */
  explainNoMatch(drivers: readonly Driver[]): UsageError {
    const idsOn = (bus: object): never[] =>
      drivers.flatMap((driver) => (driver.bus === bus ? (driver.ids as never[]) : []));
    const near = [...this.nearPci(idsOn(pciBus)), ...this.nearPlatform(idsOn(platformBus))];
    const wanted = drivers.map(
      ({ name, bus, ids }) =>
        `${name} (${ids
          .slice(0, 4)
          .map((id) => bus.describeId(id as never))
          .join(', ')}${ids.length > 4 ? ', …' : ''})`,
    );
    const lines = near.slice(0, MAX_NEAR_MISSES).map((line) => `\n  ${line}`);
    return new UsageError('ENODEV', `no device matches ${wanted.join(' or ')}${lines.join('')}`, {
      hint: 'pcidrv list shows the devices; --wait stays on for one that comes later; pcidrv vm --device emulates one',
    });
  }

  private nearPci(ids: readonly PciId[]): string[] {
    const matching: string[] = [];
    const similar: string[] = [];
    for (const device of listDevices(this.machine)) {
      const title = `${device.address} (${idText(device)})`;
      const sharesAnId = (id: PciId): boolean =>
        id.vendor === device.vendor || id.device === device.device;
      if (ids.some((id) => matchesId(id, device))) {
        matching.push(`${title} matches, but ${this.pci.objection(device) ?? 'it came too late'}`);
      } else if (this.addresses.has(device.address)) {
        matching.push(`${title} was named, but is in no id table`);
      } else if (ids.some(sharesAnId)) similar.push(`${title} matches only part of an id`);
    }
    return [...matching, ...similar];
  }

  private nearPlatform(ids: readonly never[]): string[] {
    return listPlatformDevices(this.machine).flatMap((device) => {
      const { name, driver } = device;
      if (!ids.some((id) => matchesPlatformId(id, device))) {
        return this.platform.has(name) ? `${name} was named, but is in no id table` : [];
      }
      const reason = driver
        ? `the kernel's ${driver} driver has it`
        : `a platform device must be named: pass --device ${name}`;
      return `${name} matches, but ${reason}`;
    });
  }
}

function selectAddress(machine: Machine, name: string, mayBeAbsent: boolean): string {
  try {
    return selectDevice(machine, name).address;
  } catch (error) {
    const typed = parseAddress(name);
    if (mayBeAbsent && typed && error instanceof UsageError && error.code === 'ENODEV') {
      return typed.address;
    }
    throw error;
  }
}
