import { PcidrvError } from '../../base/errors.js';
import { PciBusDevice } from '../../buses/pci/bus-device.js';
import { idText, type PciIdentity } from '../../buses/pci/identity.js';
import type { Runtime } from '../../core/runtime.js';
import { UNPLUGGED, type DeviceSource, type SourceOptions } from '../source.js';
import { SimulatedDevice } from './device.js';
import { SimulatedTransport } from './transport.js';

const HABITAT = {
  noun: 'simulated device',
  hint: 'give the SimulatedDevice the ids that the id table has',
};

/** Devices made of TypeScript. */
export class SimulatorSource implements DeviceSource<SimulatedDevice> {
  readonly habitat = HABITAT;
  private readonly found = new Map<string, { device: SimulatedDevice; identity: PciIdentity }>();
  /** The devices that are ours until they are unplugged. */
  private readonly plugged = new Set<SimulatedDevice>();
  private position = 0;

  constructor(private readonly options: SourceOptions) {}

  accepts(wanted: unknown): wanted is SimulatedDevice {
    return wanted instanceof SimulatedDevice;
  }

  async find(wanted: readonly SimulatedDevice[], taken: ReadonlySet<string>): Promise<string[][]> {
    return wanted.map((device) => {
      if (device.remove) {
        throw new PcidrvError('EBUSY', 'this SimulatedDevice is in a run already', {
          hint: 'stop that run first',
        });
      }
      let identity: PciIdentity;
      do identity = device.identify(this.position++);
      while (device.options.address === undefined && taken.has(identity.address));
      this.found.set(identity.address, { device, identity });
      this.plugged.add(device);
      device.present = true;
      device.remove = async (): Promise<void> => this.release(device);
      return [identity.address];
    });
  }

  offer(runtime: Runtime, name: string): void {
    const { device, identity } = this.found.get(name)!;
    const unplug = (): void => void (device.present = false);
    const remove = async (): Promise<void> => {
      await runtime.removeDevice(onBus, UNPLUGGED);
      this.release(device);
    };
    const onBus: PciBusDevice = new PciBusDevice(
      {
        identity,
        bars: () => [...device.bars.values()].map(({ info }) => info),
        open: (events) =>
          new SimulatedTransport(device, events, (access) =>
            this.options.beforeAccess?.(access, unplug),
          ),
      },
      () => void remove(),
    );
    void runtime.addDevice(onBus);
    device.remove = remove;
  }

  describeNearMisses(): string[] {
    return [...this.found].map(
      ([name, { identity }]) => `${name} (${idText(identity)}) is in no id table`,
    );
  }

  async close(): Promise<void> {
    for (const device of this.plugged) this.release(device);
  }

  private release(device: SimulatedDevice): void {
    if (this.plugged.delete(device)) device.remove = undefined;
  }
}
