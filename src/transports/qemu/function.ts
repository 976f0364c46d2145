import { hexDigits } from '../../base/format.js';
import { CAPABILITY, walkCapabilities } from '../../buses/pci/capabilities.js';
import type { HostBar } from '../../host/pci-devices.js';
import { ECAM } from './layout.js';
import type { Qtest } from './qtest.js';

/** One PCI function in QEMU, and its config space as the bus shows it. */
export class QemuFunction {
  readonly address: string;
  /** What the IOMMU knows it by. */
  readonly requester: number;
  readonly bars: HostBar[] = [];
  /** For a bridge: the bus behind it. */
  secondary: number | undefined;
  private capabilities: Map<number, number> | undefined;

  constructor(
    readonly qtest: Qtest,
    readonly parent: QemuFunction | undefined,
    readonly slot: number,
    readonly fn: number,
  ) {
    const bus = parent?.secondary ?? 0;
    this.address = `0000:${hexDigits(bus, 2)}:${hexDigits(slot, 2)}.${fn}`;
    this.requester = (bus << 8) | (slot << 3) | fn;
  }

  read(offset: number, width: 8 | 16 | 32): number {
    return this.qtest.read('memory', ECAM + this.requester * 0x1000 + offset, width);
  }

  /** Of its config space. PCI Express devices on a conventional bus show only the first part. */
  get configSize(): number {
    return this.find(CAPABILITY.express) && this.read(0x100, 32) !== 0xffffffff ? 0x1000 : 0x100;
  }

  write(offset: number, width: 8 | 16 | 32, value: number): void {
    this.qtest.write('memory', ECAM + this.requester * 0x1000 + offset, width, value);
  }

  /** Sets or clears bits of a 16-bit register. */
  change(offset: number, bits: number, isOn: boolean): void {
    const before = this.read(offset, 16);
    this.write(offset, 16, isOn ? before | bits : before & ~bits);
  }

  /** The offset of its first capability with this id. */
  find(id: number): number | undefined {
    this.capabilities ??= new Map(
      walkCapabilities({ size: 0x100, read32: (offset) => this.read(offset, 32) })
        .reverse()
        .map((each) => [each.id, each.offset]),
    );
    return this.capabilities.get(id);
  }
}
