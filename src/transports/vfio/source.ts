import { setTimeout as sleep } from 'node:timers/promises';

import { orAbsent } from '../../base/attempt.js';
import { PcidrvError } from '../../base/errors.js';
import type { Transport, TransportEvents } from '../../buses/pci/transport.js';
import { giveBackNow } from '../../host/binding/at-exit.js';
import { bindDevices } from '../../host/binding/bind.js';
import { RealChanges } from '../../host/binding/changes.js';
import { checkGuards } from '../../host/binding/guards.js';
import { readJournal } from '../../host/binding/journal.js';
import { giveBack } from '../../host/binding/unbind.js';
import {
  isVfioDriver,
  readBars,
  readDevice,
  siblingsOf,
  type HostDevice,
} from '../../host/pci-devices.js';
import { selectDevice } from '../../host/selector.js';
import { addon } from '../../native/addon.js';
import { HostSource, isClaimed } from '../host-source.js';
import { VfioTransport } from './transport.js';

/** Lets a removal that has been waiting for us finish, before we look at what is left. */
const SETTLE_TIME = 100;

/** The IOMMU group of each device that a run of this thread has open. */
const openGroups = new Map<string, number | undefined>();

/** This machine's PCI devices, through VFIO: it binds them to vfio-pci, and back. */
export class VfioSource extends HostSource {
  /** The devices that we have opened or tried to, with the rest of their groups. */
  private readonly touched = new Set<string>();

  /** Gives back all that is still taken, and what killed commands left behind. */
  async close(): Promise<void> {
    const only = (address: string): boolean => this.touched.has(address) && !isClaimed(address);
    const moves = await giveBack(new RealChanges(this.machine), { only, orphans: true });
    for (const { address, to } of moves.filter((move) => !this.touched.has(move.address))) {
      this.options.notify?.(
        `${address} was left behind by a killed command; gave it back to ${to ?? 'no driver'}`,
      );
    }
  }

  abandon(): void {
    const journal = orAbsent(() => readJournal(this.machine));
    const taken = [...this.touched].filter(
      (each) => journal?.get(each)?.owner?.pid === process.pid,
    );
    if (taken.length > 0) giveBackNow(taken);
  }

  protected async check(devices: readonly HostDevice[]): Promise<void> {
    await checkGuards(this.machine, devices, this.options);
  }

  protected async open(identity: HostDevice, events: TransportEvents): Promise<Transport> {
    const { machine, options } = this;
    const { address } = identity;
    addon(); // Without it, taking the device would be for nothing.

    const { driver, group } = selectDevice(machine, address);
    for (const each of [identity, ...siblingsOf(machine, identity)]) this.touched.add(each.address);
    if (!isVfioDriver(driver) || options.group) {
      // The group is only usable once all its named devices have left their kernel drivers.
      const companions = [...this.choice.named].filter(
        (each) => readDevice(machine, each)?.group === group,
      );
      await bindDevices(new RealChanges(machine), [address, ...companions], {
        force: options.force,
        group: options.group,
        temporary: true,
        onlyIfIdle: !this.choice.named.has(address),
      });
    }
    try {
      if (!machine.isReal) {
        throw new PcidrvError('ENOTSUP', `${address} is in a fixture tree, so it cannot be opened`);
      }
      const transport = new VfioTransport(address, group!, readBars(machine, address), events);
      openGroups.set(address, group);
      return transport;
    } catch (error) {
      await this.release(identity, false);
      throw error;
    }
  }

  protected async release({ address, group }: HostDevice, wasRequested: boolean): Promise<void> {
    openGroups.delete(address);
    if (wasRequested) await sleep(SETTLE_TIME);
    // No kernel driver can have a device while another of its group is open.
    if ([...openGroups.values()].includes(group) || (this.options.keep && !wasRequested)) return;
    const isFree = (each: string): boolean =>
      !isClaimed(each) && readDevice(this.machine, each)?.group === group;
    await giveBack(new RealChanges(this.machine), {
      only: (each) => each === address || isFree(each),
    });
  }
}
