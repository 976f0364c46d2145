import { attempt } from '../../base/attempt.js';
import { orUndo } from '../../base/disposal.js';
import { COMMAND } from '../../buses/pci/config-space.js';
import type { BarInfo } from '../../buses/pci/identity.js';
import type { IrqType } from '../../buses/pci/irq-vectors.js';
import type { Iommu, IrqLines, Transport, TransportEvents } from '../../buses/pci/transport.js';
import type { Port } from '../../io/port.js';
import { addon, type Watcher } from '../../native/addon.js';
import type { Presence } from '../../native/mapped-port.js';
import { openBarPort } from './bar-port.js';
import { FilePort } from './file-port.js';
import { VfioGroup } from './group.js';

/** The one bit of the status register that VFIO makes up. */
const STATUS_CAPABILITIES = 0x10;

/**
 * A PCI function that is on vfio-pci, opened. Opening and closing reset it where that can be done.
 */
export class VfioTransport implements Transport {
  readonly config: Port;
  readonly iommu: Iommu;
  private readonly vfio = addon().vfio;
  private readonly fd: number;
  /** Run last to first by `close`. */
  private readonly cleanups: (() => void)[] = [];

  constructor(
    private readonly address: string,
    groupNumber: number,
    private readonly bars: readonly BarInfo[],
    private readonly events: TransportEvents,
  ) {
    const group = VfioGroup.acquire(groupNumber, address);
    this.cleanups.push(() => group.release());
    this.iommu = group.iommu;
    this.fd = this.setUp(() => this.vfio.openDevice(group.fd, address));
    this.cleanups.push(() => addon().closeDescriptor(this.fd));

    const { offset, size } = this.setUp(() =>
      this.vfio.regionInfo(this.fd, this.vfio.configRegion),
    );
    this.config = new FilePort(this.fd, offset, size, this.presence(0));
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
    return this.connect(type, count, raise);
  }

  reset(): boolean {
    return attempt(`reset ${this.address}`, () => {
      if (!this.vfio.canReset(this.fd)) return false;
      this.vfio.reset(this.fd);
      return true;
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

  /** `decoding` is the command bit that the region needs, if any. */
  private presence(decoding: number): Presence {
    // Reserved bits keep the command and status registers of a live device from being all ones.
    // The ids would not do: VFIO answers for them itself.
    const diagnose = (): string | undefined => {
      const command = this.config.read(COMMAND.offset, 32);
      if (((command >>> 16) | STATUS_CAPABILITIES) === 0xffff) {
        return 'it reads as all ones, so it was removed or lost its link';
      }
      if ((command & decoding) === decoding) return undefined;
      return `its ${decoding === COMMAND.io ? 'port I/O' : 'memory'} decoding is switched off`;
    };
    return {
      check: () => {
        const reason = diagnose();
        if (reason) throw this.events.lose(reason);
      },
      faulted: () => {
        if (decoding === 0) throw this.events.lose('its config space does not answer');
        throw this.events.lose(diagnose() ?? 'it is in D3hot, or its memory decoding was off');
      },
    };
  }
}
