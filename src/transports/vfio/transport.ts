import { attempt } from '../../base/attempt.js';
import { orUndo } from '../../base/disposal.js';
import { bitsIn, COMMAND } from '../../buses/pci/config-space.js';
import type { BarInfo } from '../../buses/pci/identity.js';
import type { IrqType } from '../../buses/pci/irq-vectors.js';
import type { Iommu, IrqLines, Transport, TransportEvents } from '../../buses/pci/transport.js';
import type { Machine } from '../../host/machine.js';
import { findVfioParent, vfTokenHint } from '../../host/obstacles.js';
import { devicePath, readBars, type HostDevice } from '../../host/pci-devices.js';
import type { Port } from '../../io/port.js';
import { addon, type Watcher } from '../../native/addon.js';
import type { Presence } from '../../native/mapped-port.js';
import { FilePort } from '../file-port.js';
import { filterWrites } from '../filtered-port.js';
import { presenceOf } from '../presence.js';
import { openBarPort } from './bar-port.js';
import { VfioGroup } from './group.js';

/**
 * A PCI function that is on vfio-pci, opened. Opening and closing reset it where that can be done.
 */
export class VfioTransport implements Transport {
  readonly config: Port;
  readonly iommu: Iommu;
  private readonly vfio = addon().vfio;
  private readonly address: string;
  private readonly bars: readonly BarInfo[];
  private readonly fd: number;
  /** Config space, without our hand on the INTx bit. */
  private readonly file: Port;
  private hasIntx = false;
  /** Run last to first by `close`. */
  private readonly cleanups: (() => void)[] = [];

  constructor(
    machine: Machine,
    { address, group: number }: HostDevice,
    token: string | undefined,
    private readonly events: TransportEvents,
  ) {
    this.address = address;
    this.bars = readBars(machine, address);
    const group = VfioGroup.acquire(number!, address);
    this.cleanups.push(() => group.release());
    this.iommu = group.iommu;
    this.fd = this.setUp(() => open(machine, group.fd, address, token));
    this.cleanups.push(() => addon().closeDescriptor(this.fd));

    const { offset, size } = this.setUp(() =>
      this.vfio.regionInfo(this.fd, this.vfio.configRegion),
    );
    this.file = new FilePort(this.fd, offset, size, this.presence(0));
    this.config = filterWrites(this.file, (at, width, value) =>
      this.hasIntx ? value : (value | bitsIn(at, width, COMMAND.offset, COMMAND.intxDisable)) >>> 0,
    );
    this.setUp(() => this.allowIntx(false));
    const request = this.setUp(() => this.connect('request', 1, () => events.requested()));
    if (typeof request !== 'number') this.cleanups.push(request.close);
  }

  openBar(index: number): Port {
    const isPorts = this.bars.some((bar) => bar.index === index && bar.type === 'io');
    const presence = this.presence(isPorts ? COMMAND.io : COMMAND.memory);
    return attempt(`map BAR${index} of ${this.address}`, () =>
      openBarPort(this.fd, this.vfio.regionInfo(this.fd, index), presence),
    );
  }

  irqCount(type: IrqType): number {
    return this.vfio.irqCount(this.fd, this.vfio.irqIndex[type]);
  }

  enableIrqs(
    type: IrqType,
    count: number,
    raise: (vector: number, times: number) => void,
  ): IrqLines | number {
    const lines = this.connect(type, count, raise);
    if (typeof lines === 'number') return lines;
    if (type === 'intx') this.allowIntx(true);
    const close = (): void => {
      lines.close();
      this.allowIntx(false);
    };
    return { ...lines, close };
  }

  reset(): boolean {
    const reset = (): boolean => {
      if (!this.vfio.canReset(this.fd)) return false;
      this.vfio.reset(this.fd);
      return true;
    };
    return attempt(`reset ${this.address}`, reset, {
      EAGAIN:
        "the kernel holds the device's lock while a sysfs unbind or remove waits for us; pcidrv resets it after teardown instead, if it runs as root",
    });
  }

  close(): void {
    const cleanup = this.cleanups.pop();
    if (!cleanup) return;
    try {
      cleanup();
    } finally {
      this.close();
    }
  }

  private setUp<T>(call: () => T): T {
    return orUndo(
      () => attempt(`open ${this.address}`, call),
      () => this.close(),
    );
  }

  private connect(
    type: IrqType | 'request',
    count: number,
    raise: (vector: number, times: number) => void,
  ): IrqLines | number {
    const index = this.vfio.irqIndex[type];
    const watchers: Watcher[] = [];
    const closeWatchers = (): void => watchers.forEach((watcher) => watcher.close());
    const available = orUndo(() => {
      for (let vector = 0; vector < count; vector++) {
        watchers.push(addon().watchCounter((times) => raise(vector, times)));
      }
      return this.vfio.enableIrqs(
        this.fd,
        index,
        watchers.map((watcher) => watcher.fd),
      );
    }, closeWatchers);
    if (available > 0) {
      closeWatchers();
      return available;
    }
    return {
      unmask: () => attempt('unmask INTx', () => this.vfio.unmaskIrq(this.fd, index)),
      close: () => {
        closeWatchers();
        attempt(`turn off ${type} interrupts`, () => this.vfio.disableIrqs(this.fd, index));
      },
    };
  }

  private presence(decoding: number): Presence {
    return presenceOf(() => this.config, decoding, this.events.lose);
  }

  /**
   * An interrupt with no handler makes the kernel disable its line, which other devices may share.
   * VFIO acts only when its copy of the bit changes, and turning MSI off clears the real one.
   */
  private allowIntx(isAllowed: boolean): void {
    this.hasIntx = isAllowed;
    const command = this.file.read(COMMAND.offset, 16);
    if (command & COMMAND.intxDisable) {
      this.file.write(COMMAND.offset, 16, command & ~COMMAND.intxDisable);
    }
    if (!isAllowed) this.file.write(COMMAND.offset, 16, command | COMMAND.intxDisable);
  }
}

/** The kernel refuses a token from a device that has no use for one. */
function open(machine: Machine, group: number, address: string, token: string | undefined): number {
  const parent = findVfioParent(machine, address);
  const hasUse = parent !== undefined || machine.exists(devicePath(address, 'sriov_totalvfs'));
  const name = token !== undefined && hasUse ? `${address} vf_token=${token}` : address;
  const wrongToken = `its VF token is missing or wrong: ${vfTokenHint(parent ?? address)}`;
  return attempt(
    `open ${address}`,
    () => addon().vfio.openDevice(group, name),
    hasUse ? { EACCES: wrongToken } : {},
  );
}
