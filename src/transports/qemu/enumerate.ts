// The firmware's job: numbers the buses, and gives BARs and bridge windows their addresses.
// PCI Local Bus Specification 3.0, section 6.2.5; PCI-to-PCI Bridge Specification 1.2, section 3.2.
import { UsageError } from '../../base/errors.js';
import { byteSize } from '../../base/format.js';
import { roundUp } from '../../base/numbers.js';
import { COMMAND } from '../../buses/pci/config-space.js';
import type { HostBar } from '../../host/pci-devices.js';
import { QemuFunction } from './function.js';
import { ECAM, WINDOWS } from './layout.js';
import type { Qtest } from './qtest.js';

type Window = keyof typeof WINDOWS;

const CHIPSET_SLOTS = [0x00, 0x1f];
/** In the config space of q35's host bridge. */
const PCIEXBAR = 0x60;
const GRAIN = { io: 0x1000, low: 2 ** 20, high: 2 ** 20 };
const FIRST_BAR = 0x10;

/** Every function but the chipset's, with decoding on; each bridge before what is behind it. */
export function enumerate(qtest: Qtest): QemuFunction[] {
  qtest.write('io', 0xcf8, 32, 0x8000_0000 + PCIEXBAR);
  qtest.write('io', 0xcfc, 32, ECAM + 1);
  const enumeration = new Enumeration(qtest);
  enumeration.scan(undefined);
  return enumeration.found;
}

class Enumeration {
  readonly found: QemuFunction[] = [];
  private readonly next: Record<Window, number> = {
    io: WINDOWS.io.start,
    low: WINDOWS.low.start,
    high: WINDOWS.high.start,
  };
  private lastBus = 0;

  constructor(private readonly qtest: Qtest) {}

  scan(parent: QemuFunction | undefined): void {
    for (let slot = 0; slot < 32; slot++) {
      if (!parent && CHIPSET_SLOTS.includes(slot)) continue;
      for (let fn = 0, count = 1; fn < count; fn++) {
        const found = new QemuFunction(this.qtest, parent, slot, fn);
        if (found.read(0x00, 32) === 0xffffffff) continue;
        const header = found.read(0x0e, 8);
        if (header & 0x80) count = 8;
        this.found.push(found);
        const isBridge = (header & 0x7f) === 1;
        this.assignBars(found, isBridge ? 2 : 6);
        if (isBridge) this.openBridge(found);
        const own = isBridge ? COMMAND.busMaster : COMMAND.intxDisable;
        found.write(COMMAND.offset, 16, COMMAND.io | COMMAND.memory | own);
      }
    }
  }

  private assignBars(target: QemuFunction, count: number): void {
    const measure = (index: number): number => {
      target.write(FIRST_BAR + 4 * index, 32, 0xffffffff);
      return target.read(FIRST_BAR + 4 * index, 32);
    };
    for (let index = 0; index < count; index++) {
      const low = measure(index);
      if (low === 0) continue;
      const isIo = (low & 1) === 1;
      const is64Bit = !isIo && (low & 6) === 4;
      const prefetchable = !isIo && (low & 8) !== 0;
      const mask =
        (BigInt(is64Bit ? measure(index + 1) : 0) << 32n) | BigInt((low & (isIo ? ~3 : ~15)) >>> 0);
      const size = Number(mask & -mask);
      // A bridge's 64-bit window is for prefetchable memory only.
      const isHigh = is64Bit && (prefetchable || !target.parent);
      const address = this.take(
        isIo ? 'io' : isHigh ? 'high' : 'low',
        size,
        `BAR${index} of ${target.address}`,
      );
      const bar: HostBar = {
        index,
        type: isIo ? 'io' : 'memory',
        size,
        address: BigInt(address),
        is64Bit,
        prefetchable,
      };
      target.bars.push(bar);
      writeBar(target, bar);
      if (is64Bit) index++;
    }
  }

  private take(window: Window, size: number, title: string): number {
    const address = roundUp(this.next[window], size);
    this.next[window] = address + size;
    if (this.next[window] <= WINDOWS[window].end) return address;
    throw new UsageError('ENOSPC', `there is no room for the ${byteSize(size)} of ${title}`, {
      hint: 'use fewer devices, or a smaller BAR',
    });
  }

  private openBridge(bridge: QemuFunction): void {
    if (this.lastBus === 0xff) {
      throw new UsageError('E2BIG', 'too many bridges: there are 255 buses');
    }
    const align = (): Record<Window, number> => {
      for (const window of ['io', 'low', 'high'] as const) {
        this.next[window] = roundUp(this.next[window], GRAIN[window]);
      }
      return { ...this.next };
    };
    bridge.secondary = ++this.lastBus;
    bridge.write(0x18, 32, 0xff0000 | (bridge.secondary << 8) | (bridge.requester >> 8));
    const start = align();
    this.scan(bridge);
    const end = align();
    bridge.write(0x1a, 8, this.lastBus);

    // Limits are inclusive. One below its base closes the window.
    const pair = (offset: number, window: Window): void => {
      bridge.write(offset, 16, (start[window] >>> 16) & 0xfff0);
      bridge.write(offset + 2, 16, ((end[window] - 1) >>> 16) & 0xfff0);
    };
    bridge.write(0x1c, 8, end.io > start.io ? (start.io >> 8) & 0xf0 : 0xf0);
    bridge.write(0x1d, 8, end.io > start.io ? ((end.io - 1) >> 8) & 0xf0 : 0);
    pair(0x20, 'low');
    pair(0x24, 'high');
    bridge.write(0x28, 32, Math.floor(start.high / 2 ** 32));
    bridge.write(0x2c, 32, Math.floor((end.high - 1) / 2 ** 32));
  }
}

export function writeBar(target: QemuFunction, { index, address, is64Bit }: HostBar): void {
  target.write(FIRST_BAR + 4 * index, 32, Number(BigInt.asUintN(32, address)));
  if (is64Bit) target.write(FIRST_BAR + 4 * index + 4, 32, Number(address >> 32n));
}
