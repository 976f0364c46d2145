import { orUndo } from '../core/disposal.js';
import { roundUp } from '../core/numbers.js';
import type { Port } from '../io/port.js';
import { addon, type Addon } from './addon.js';

/** As much as `Region` reads directly. */
const MAX_VIEW = 2 ** 30;

/** Indexes into the views of the Mailbox in native/addon.h. An enum, so that they are inlined. */
const enum Slot {
  Offset = 0,
  Value64 = 1,
  Value = 2,
  Handle = 4,
  Width = 5,
  Status = 6,
}
const FAULTED = 1;

/** How a mapping learns that its device has stopped answering. Both throw if it has. */
export interface Presence {
  /** An access raised SIGBUS. */
  faulted(): never;
  /** A read gave all ones. */
  check(): void;
}

/** Registers reached through mmap. */
export class MappedPort implements Port {
  readonly memory: ArrayBuffer;
  private readonly native: Addon = addon();
  private readonly store = this.native.store;
  private readonly doubles = new Float64Array(this.native.mailbox);
  private readonly words = new Int32Array(this.native.mailbox);
  private readonly wides = new BigUint64Array(this.native.mailbox);
  private readonly handle: number;
  /** From the start of the mapping, which is a page boundary, to offset 0. */
  private readonly skew: number;

  constructor(
    fd: number,
    position: number,
    readonly size: number,
    private readonly presence: Presence,
  ) {
    const { native } = this;
    this.skew = position % native.pageSize;
    const length = roundUp(this.skew + size, native.pageSize);
    this.handle = native.mapFile(fd, position - this.skew, length);
    this.memory = orUndo(
      () => native.openView(this.handle, this.skew, Math.min(size, MAX_VIEW)),
      () => this.close(),
    );
  }

  read(offset: number, width: 8 | 16 | 32): number {
    this.perform(this.native.load, offset, width);
    return this.words[Slot.Value]! >>> 0;
  }

  write(offset: number, width: 8 | 16 | 32, value: number): void {
    this.words[Slot.Value] = value;
    this.perform(this.store, offset, width);
  }

  read64(offset: number): bigint {
    this.perform(this.native.load, offset, 64);
    return this.wides[Slot.Value64]!;
  }

  write64(offset: number, value: bigint): void {
    this.wides[Slot.Value64] = value;
    this.perform(this.store, offset, 64);
  }

  checkPresent(): void {
    if (this.native.hasFaulted(this.handle)) this.presence.faulted();
    this.presence.check();
  }

  close(): void {
    this.native.unmap(this.handle);
  }

  private perform(access: () => void, offset: number, width: number): void {
    const { words } = this;
    this.doubles[Slot.Offset] = this.skew + offset;
    words[Slot.Handle] = this.handle;
    words[Slot.Width] = width;
    access();
    if (words[Slot.Status] !== 0) this.fail(width);
  }

  private fail(width: number): never {
    if (this.words[Slot.Status] === FAULTED) this.presence.faulted();
    throw new RangeError(`the region does not start at an address that allows ${width}-bit access`);
  }
}
