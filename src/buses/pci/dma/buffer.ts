import { inspect } from 'node:util';

import type { CallSite } from '../../../base/call-site.js';
import { RevokedError } from '../../../base/errors.js';
import { byteSize, hex } from '../../../base/format.js';
import { THREAD_BOUND } from '../../../base/thread-bound.js';
import { checkAligned, checkSpan, checkValue, toUint64 } from '../../../io/checks.js';
import type { Width } from '../../../io/port.js';
import { noteAccess, witnessed } from '../../../io/witness.js';
import type { DmaChunk, DmaSpace } from './space.js';

/**
 * Memory that the device can reach. Reads are always fresh loads, and later reads stay after them.
 * Values are little-endian; a bad offset, alignment or value is a `RangeError`.
 */
export class DmaBuffer {
  // Invariant: an aligned access of any width below `limit` needs no other check. It is 0 once the
  // views are detached.

  /** @internal */
  readonly threadBound = THREAD_BOUND;
  /** The address that the device uses. Never 0. */
  readonly iova: number;
  /** In bytes, as asked for. */
  readonly size: number;
  /** @internal */
  private readonly space: DmaSpace;
  /** @internal */
  private readonly release: (site?: CallSite) => void;
  /** @internal */
  private readonly buffer: Buffer;
  /** @internal */
  private readonly halves: Uint16Array;
  /** @internal Signed, so that no result needs a heap number. */
  private readonly words: Int32Array;
  /** @internal */
  private readonly wides: BigUint64Array;
  /** @internal */
  private limit = 0;
  /** @internal */
  private revoked = false;

  /** @internal `release` must detach the view. */
  constructor(
    space: DmaSpace,
    chunk: DmaChunk,
    offset: number,
    size: number,
    release: (site?: CallSite) => void,
  ) {
    const view = chunk.memory.openView(offset, size);
    this.iova = chunk.iova + offset;
    this.size = size;
    this.space = space;
    this.release = release;
    this.buffer = Buffer.from(view);
    this.halves = new Uint16Array(view, 0, size >>> 1);
    this.words = new Int32Array(view, 0, size >>> 2);
    this.wides = new BigUint64Array(view, 0, size >>> 3);
    this.setFast(true);
    witnessed.add(this);
  }

  /**
   * The memory itself, for bulk data. It and every view made from it become empty at revocation.
   * Do not poll through it: the optimiser may reuse an earlier load.
   */
  get bytes(): Buffer {
    this.checkLive();
    return this.buffer;
  }

  // Masking and comparing proves in one step that an offset is an integer, in range and aligned.
  // Each method does so itself: with a shared helper, filling one descriptor exceeds V8's budget
  // for inlining.

  read8(offset: number): number {
    if (typeof offset !== 'number' || (offset & 0x7fffffff) !== offset || offset >= this.limit) {
      this.check(offset, 8);
    }
    return Atomics.load(this.buffer, offset);
  }

  read16(offset: number): number {
    if (typeof offset !== 'number' || (offset & 0x7ffffffe) !== offset || offset >= this.limit) {
      this.check(offset, 16);
    }
    return Atomics.load(this.halves, offset >> 1);
  }

  read32(offset: number): number {
    if (typeof offset !== 'number' || (offset & 0x7ffffffc) !== offset || offset >= this.limit) {
      this.check(offset, 32);
    }
    return Atomics.load(this.words, offset >> 2) >>> 0;
  }

  read64(offset: number): bigint {
    this.check(offset, 64);
    return Atomics.load(this.wides, offset >> 3);
  }

  write8(offset: number, value: number): void {
    this.checkWrite(offset, 8, value);
    this.buffer[offset] = value;
  }

  write16(offset: number, value: number): void {
    if (
      typeof offset !== 'number' ||
      typeof value !== 'number' ||
      (offset & 0x7ffffffe) !== offset ||
      (value & 0xffff) !== value ||
      offset >= this.limit
    ) {
      this.checkWrite(offset, 16, value);
    }
    this.halves[offset >> 1] = value;
  }

  write32(offset: number, value: number): void {
    if (
      typeof offset !== 'number' ||
      typeof value !== 'number' ||
      (offset & 0x7ffffffc) !== offset ||
      value >>> 0 !== value ||
      offset >= this.limit
    ) {
      this.checkWrite(offset, 32, value);
    }
    this.words[offset >> 2] = value;
  }

  /** A `number` is stored as two halves, low first, with no allocation; a `bigint` as one store. */
  write64(offset: number, value: number | bigint): void {
    if (
      typeof offset !== 'number' ||
      typeof value !== 'number' ||
      (offset & 0x7ffffff8) !== offset ||
      value >>> 0 !== value ||
      offset >= this.limit
    ) {
      return this.writeWide(offset, value);
    }
    this.words[offset >> 2] = value;
    this.words[(offset >> 2) + 1] = 0;
  }

  /** Keeps later loads after earlier ones: the kernel's `dma_rmb`. */
  readBarrier(): void {
    this.checkLive();
    this.space.iommu.readBarrier();
  }

  /** Keeps later stores after earlier ones: `dma_wmb`. A write to a BAR includes one. */
  writeBarrier(): void {
    this.checkLive();
    this.space.iommu.writeBarrier();
  }

  /** @internal */
  revoke(site?: CallSite): void {
    if (this.revoked) return;
    this.revoked = true;
    this.setFast(false);
    witnessed.delete(this);
    this.release(site);
  }

  /** @internal */
  setFast(isOn: boolean): void {
    this.limit = isOn ? Math.min(this.size, 2 ** 30) & ~7 : 0;
  }

  /** @internal */
  [inspect.custom](): string {
    return `[DMA buffer at ${hex(this.iova)}, ${byteSize(this.size)}]`;
  }

  /** @internal */
  private writeWide(offset: number, value: number | bigint): void {
    this.check(offset, 64);
    if (typeof value === 'number' && value >= 0 && Number.isSafeInteger(value)) {
      this.words[offset >> 2] = value;
      this.words[(offset >> 2) + 1] = value / 0x1_0000_0000;
    } else {
      this.wides[offset >> 3] = toUint64(value);
    }
  }

  /** @internal */
  private checkWrite(offset: number, width: 8 | 16 | 32, value: number): void {
    this.check(offset, width);
    checkValue(value, width);
  }

  /** @internal */
  private check(offset: number, width: Width): void {
    this.checkLive();
    checkSpan('the DMA buffer', this.size, offset, width / 8);
    checkAligned(offset, width);
  }

  /** @internal */
  private checkLive(): void {
    if (this.revoked) throw new RevokedError(`a DMA buffer of ${this.space.device}`);
    noteAccess(this.space);
  }
}
