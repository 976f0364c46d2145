import type { BlockedTransfer } from '../../buses/pci/transport.js';
import { FaultParser, requesterOf } from '../../host/iommu-faults.js';
import { KernelLog } from '../../host/kernel-log.js';
import type { Machine } from '../../host/machine.js';
import { ancestorsOf, readDevice, type HostDevice } from '../../host/pci-devices.js';

/** The DMA faults that the kernel logs for one device. */
export class FaultLog implements Disposable {
  private readonly log: KernelLog;
  private readonly parser = new FaultParser();
  private readonly domain: number;
  private readonly requesters: number[];

  constructor(machine: Machine, { address, group }: HostDevice) {
    this.domain = parseInt(address, 16);
    // A conventional bridge, which shares the group, sends its own id or the first of its bus.
    const bridges = ancestorsOf(machine, address).filter(
      (each) => readDevice(machine, each)?.group === group,
    );
    const own = requesterOf(address);
    this.requesters = [
      own,
      ...bridges.map(requesterOf),
      ...(bridges.length > 0 && own & 0xf8 ? [own & 0xff00] : []),
    ];
    this.log = new KernelLog(machine);
  }

  get isReadable(): boolean {
    return this.log.isReadable;
  }

  take(): BlockedTransfer[] {
    return this.log.take().flatMap((message) => {
      const fault = this.parser.parse(message);
      const isOurs =
        fault &&
        this.requesters.includes(fault.requester) &&
        (fault.domain ?? this.domain) === this.domain;
      return isOurs ? { op: fault.op, iova: fault.iova } : [];
    });
  }

  [Symbol.dispose](): void {
    this.log[Symbol.dispose]();
  }
}
