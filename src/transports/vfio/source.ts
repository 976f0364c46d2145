import { lstatSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import { orAbsent } from '../../base/attempt.js';
import { PcidrvError } from '../../base/errors.js';
import { PciBusDevice } from '../../buses/pci/bus-device.js';
import { isBridge } from '../../buses/pci/identity.js';
import type { PciFunction, Transport, TransportEvents } from '../../buses/pci/transport.js';
import type { Runtime } from '../../core/runtime.js';
import { bindDevices } from '../../host/binding/bind.js';
import { RealChanges } from '../../host/binding/changes.js';
import { checkGuards, type GuardOptions } from '../../host/binding/guards.js';
import { giveBack } from '../../host/binding/unbind.js';
import type { Machine } from '../../host/machine.js';
import {
  devicePath,
  isVfioDriver,
  listAddresses,
  readBars,
  readDevice,
  type HostDevice,
} from '../../host/pci-devices.js';
import { selectDevice } from '../../host/selector.js';
import { addon } from '../../native/addon.js';
import { VfioTransport } from './transport.js';

/** Lets a removal that has been waiting for us finish, before we look at what is left. */
const SETTLE_TIME = 100;

export interface PoolOptions extends GuardOptions {
  /** Addresses. If given, only these are taken, even from a kernel driver. */
  readonly named: readonly string[] | undefined;
  /** Keeps devices on VFIO between bindings, until `close`. */
  readonly keep: boolean;
  notify(message: string): void;
}

/** Inodes in sysfs: `instance` changes when a device is plugged in, `binding` with its driver. */
interface Sighting {
  readonly instance: number | undefined;
  readonly binding: number | undefined;
}

/** The PCI devices that one command may drive: offers them, takes them and gives them back. */
export class PciPool {
  private readonly changes: RealChanges;
  private readonly offered = new Map<string, PciBusDevice>();
  /** How each device looked when we last decided about it, and at the last scan. */
  private readonly decided = new Map<string, Sighting>();
  private readonly scanned = new Map<string, Sighting>();
  /** The IOMMU group of each device that is open. */
  private readonly open = new Map<string, number | undefined>();
  private readonly requested = new Set<string>();

  constructor(
    private readonly machine: Machine,
    private readonly options: PoolOptions,
  ) {
    this.changes = new RealChanges(machine);
  }

  /** Refuses early, so that one named device is not probed before another is found to be in use. */
  async checkNamed(): Promise<void> {
    const named = (this.options.named ?? []).flatMap(
      (address) => readDevice(this.machine, address) ?? [],
    );
    if (named.length > 0) await checkGuards(this.machine, named, this.options);
  }

  /** Why a run leaves this device alone, if it does. */
  objection(device: HostDevice): string | undefined {
    const { named } = this.options;
    if (isBridge(device)) return 'it is a bridge';
    if (named) return named.includes(device.address) ? undefined : '--device does not name it';
    if (device.driver === undefined || isVfioDriver(device.driver)) return undefined;
    return `the kernel's ${device.driver} driver has it; pass --device ${device.address} to take it`;
  }

  offerAll(runtime: Runtime): void {
    this.offered.clear();
    for (const address of this.addresses()) {
      this.decided.set(address, this.sight(address));
      const device = readDevice(this.machine, address);
      if (device && !this.objection(device)) this.offer(runtime, device);
    }
  }

  /** Offers the devices that have been plugged in, or bound to VFIO, since the last call. */
  async offerArrivals(runtime: Runtime): Promise<void> {
    for (const address of this.addresses()) {
      const now = this.sight(address);
      const decided = this.decided.get(address);
      const offered = this.offered.get(address);
      // It must look the same twice: a device that has just appeared may be about to get a driver.
      const isSteady = isSame(now, this.scanned.get(address));
      this.scanned.set(address, now);
      if (!isSteady || isSame(now, decided) || (offered && runtime.isBound(offered))) continue;

      this.decided.set(address, now);
      if (offered) await runtime.removeDevice(offered);
      const device = readDevice(this.machine, address);
      // One that has only lost its driver was probably taken from us on purpose.
      const hasArrived = now.instance !== decided?.instance || isVfioDriver(device?.driver);
      if (device && hasArrived && !this.objection(device)) this.offer(runtime, device);
    }
  }

  /** Gives back all that is still taken, and what killed commands left behind. */
  async close(): Promise<void> {
    for (const { address, to } of await giveBack(this.changes)) {
      if (!this.options.keep) {
        this.options.notify(
          `${address} was left behind by a killed command; gave it back to ${to ?? 'no driver'}`,
        );
      }
    }
  }

  private addresses(): readonly string[] {
    return this.options.named ?? listAddresses(this.machine);
  }

  private sight(address: string): Sighting {
    const inode = (file?: string): number | undefined =>
      orAbsent(
        () =>
          lstatSync(this.machine.path(devicePath(address, file)), { throwIfNoEntry: false })?.ino,
      );
    return { instance: inode(), binding: inode('driver') };
  }

  private offer(runtime: Runtime, identity: HostDevice): void {
    const { address } = identity;
    const source: PciFunction = {
      identity,
      bars: () => readBars(this.machine, address),
      open: (events) => this.openDevice(identity, events),
      giveBack: () => this.release(identity),
    };
    const device: PciBusDevice = new PciBusDevice(source, () => {
      if (this.requested.has(address)) return;
      this.requested.add(address);
      this.options.notify(
        `${address} is being unbound or removed, and the kernel asks for it back; tearing down`,
      );
      void runtime.removeDevice(device);
    });
    this.offered.set(address, device);
    void runtime.addDevice(device);
  }

  private async openDevice(identity: HostDevice, events: TransportEvents): Promise<Transport> {
    const { machine, options } = this;
    const { address } = identity;
    addon(); // Without it, taking the device would be for nothing.

    const { driver, group } = selectDevice(machine, address);
    if (!isVfioDriver(driver) || options.group) {
      // The group is only usable once all its named devices have left their kernel drivers.
      const companions = (options.named ?? []).filter(
        (each) => readDevice(machine, each)?.group === group,
      );
      await bindDevices(this.changes, [address, ...companions], {
        ...options,
        temporary: true,
        onlyIfIdle: !options.named,
      });
    }
    try {
      if (!machine.isReal) {
        throw new PcidrvError('ENOTSUP', `${address} is in a fixture tree, so it cannot be opened`);
      }
      const transport = new VfioTransport(address, group!, readBars(machine, address), events);
      this.open.set(address, group);
      return transport;
    } catch (error) {
      await this.release(identity);
      throw error;
    }
  }

  private async release({ address, group }: HostDevice): Promise<void> {
    this.open.delete(address);
    const wasRequested = this.requested.delete(address);
    const { instance } = this.decided.get(address) ?? {};
    if (wasRequested) await sleep(SETTLE_TIME);
    // No kernel driver can have a device while another of its group is open.
    const isGroupOpen = [...this.open.values()].includes(group);
    if ((wasRequested || !this.options.keep) && !isGroupOpen) {
      await giveBack(
        this.changes,
        (each) => each === address || readDevice(this.machine, each)?.group === group,
      );
    }
    // After a request, whatever it is bound to next is news. Otherwise our own moves are not.
    this.decided.set(address, {
      instance,
      binding: wasRequested ? -1 : this.sight(address).binding,
    });
  }
}

function isSame(a: Sighting, b: Sighting | undefined): boolean {
  return a.instance === b?.instance && a.binding === b?.binding;
}
