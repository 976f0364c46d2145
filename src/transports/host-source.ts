import { PcidrvError } from '../base/errors.js';
import { PciBusDevice } from '../buses/pci/bus-device.js';
import type { Transport, TransportEvents } from '../buses/pci/transport.js';
import type { Driver } from '../core/driver.js';
import type { Runtime } from '../core/runtime.js';
import type { Machine } from '../host/machine.js';
import { isVfioDriver, readBars, readDevice, type HostDevice } from '../host/pci-devices.js';
import { Arrivals } from './arrivals.js';
import { HostChoice } from './host-choice.js';
import { THIS_MACHINE, type DeviceSource, type SourceOptions } from './source.js';

/** The devices that a run of this thread is taking, has open or is giving back. */
const claimed = new Set<string>();

export function isClaimed(address: string): boolean {
  return claimed.has(address);
}

/** How this machine's PCI devices are found and offered. A subclass opens and gives them back. */
export abstract class HostSource implements DeviceSource<string> {
  readonly habitat = THIS_MACHINE;
  protected readonly choice: HostChoice;
  private readonly arrivals: Arrivals;
  private readonly offered = new Map<string, PciBusDevice>();
  private readonly requested = new Set<string>();

  constructor(
    protected readonly options: SourceOptions,
    protected readonly machine: Machine,
  ) {
    this.choice = new HostChoice(machine);
    this.arrivals = new Arrivals(machine);
  }

  /** Throws if these devices may not be taken. */
  protected abstract check(devices: readonly HostDevice[]): Promise<void>;
  /** If it throws, nothing is left taken. */
  protected abstract open(device: HostDevice, events: TransportEvents): Promise<Transport>;
  protected abstract release(device: HostDevice, wasRequested: boolean): Promise<void>;

  accepts(wanted: unknown): wanted is string {
    return typeof wanted === 'string' && !this.options.qemu;
  }

  async find(wanted: readonly string[]): Promise<string[][]> {
    const addresses = wanted.map((text) => this.choice.name(text, this.options.wait));
    addresses.forEach(checkUnclaimed);
    await this.check(
      [...new Set(addresses)].flatMap((address) => readDevice(this.machine, address) ?? []),
    );
    return addresses.map((address) => [address]);
  }

  offer(runtime: Runtime, address: string): void {
    this.arrivals.settle(address);
    this.consider(runtime, readDevice(this.machine, address));
  }

  offerIdle(runtime: Runtime): void {
    this.choice.takesIdle = true;
    for (const address of this.choice.addresses()) this.offer(runtime, address);
  }

  async offerArrivals(runtime: Runtime): Promise<void> {
    for (const address of this.choice.addresses()) {
      const offered = this.offered.get(address);
      const news = this.arrivals.scan(address, offered !== undefined && runtime.isBound(offered));
      if (!news) continue;
      if (offered) await runtime.removeDevice(offered);
      const device = readDevice(this.machine, address);
      // One that has only lost its driver was probably taken from us on purpose.
      if (news === 'plugged' || isVfioDriver(device?.driver)) this.consider(runtime, device);
    }
  }

  describeNearMisses(drivers: readonly Driver[]): string[] {
    return this.choice.describeNearMisses(drivers);
  }

  private consider(runtime: Runtime, identity: HostDevice | undefined): void {
    if (!identity || this.choice.objection(identity)) return;
    const { address } = identity;
    const letGo = (wasRequested: boolean): void => {
      claimed.delete(address);
      this.arrivals.noteRelease(address, wasRequested);
    };
    const giveBack = async (): Promise<void> => {
      const wasRequested = this.requested.delete(address);
      await this.release(identity, wasRequested).finally(() => letGo(wasRequested));
    };
    const open = (events: TransportEvents): Promise<Transport> => {
      checkUnclaimed(address);
      claimed.add(address);
      return this.open(identity, events).catch((error: unknown) => {
        letGo(false);
        throw error;
      });
    };
    const onRequest = (): void => {
      if (this.requested.has(address)) return;
      this.requested.add(address);
      this.options.notify?.(
        `${address} is being unbound or removed, and the kernel asks for it back; tearing down`,
      );
      void runtime.removeDevice(device, 'the kernel asks for it back');
    };
    const bars = (): ReturnType<typeof readBars> => readBars(this.machine, address);
    const device = new PciBusDevice({ identity, bars, open, giveBack }, onRequest);
    void runtime.addDevice(device);
    this.offered.set(address, device);
  }
}

function checkUnclaimed(address: string): void {
  if (!claimed.has(address)) return;
  throw new PcidrvError('EBUSY', `${address} is already open in this program`, {
    hint: 'share the handle that it has, or close that first',
  });
}
