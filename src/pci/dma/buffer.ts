import { inspect } from 'node:util';

import { RevokedError } from '../../core/errors.js';
import { byteSize, hex } from '../../core/format.js';
import { checkAligned, checkSpan, checkValue, toUint64 } from '../../io/checks.js';
import type { Width } from '../../io/port.js';
import type { DmaChunk, DmaSpace } from './space.js';

/**
 * Memory that the device can reach. Reads are always fresh loads, and later reads stay after them.
 * Values are little-endian; a bad offset, alignment or value is a `RangeError`.
 */
export class DmaBuffer {
  // Invariant: `limit` is `size` while the views are attached, and 0 afterwards.

  /** The address that the device uses. Never 0. */
  readonly iova: number;
  /** In bytes, as asked for. */
  readonly size: number;
  /** @internal */
  private readonly space: DmaSpace;
  /** @internal */
  private readonly release: () => void;
  /** @internal */
  private readonly buffer: Buffer;
  /** @internal */
  private readonly halves: Uint16Array;
  /** @internal Signed, so that no result needs a heap number. */
  private readonly words: Int32Array;
  /** @internal */
  private readonly wides: BigUint64Array;
  /** @internal */
  private limit: number;

  /** @internal `release` must detach the view. */
  constructor(space: DmaSpace, chunk: DmaChunk, offset: number, size: number, release: () => void) {
    const view = chunk.memory.openView(offset, size);
    this.iova = chunk.iova + offset;
    this.size = this.limit = size;
    this.space = space;
    this.release = release;
    this.buffer = Buffer.from(view);
    this.halves = new Uint16Array(view, 0, size >>> 1);
    this.words = new Int32Array(view, 0, size >>> 2);
    this.wides = new BigUint64Array(view, 0, size >>> 3);
  }

  /**
   * The memory itself, for bulk data. It and every view made from it become empty at revocation.
   * Do not poll through it: the optimiser may reuse an earlier load.
   */
  get bytes(): Buffer {
    this.checkLive();
    return this.buffer;
  }

  read8(offset: number): number {
    return Atomics.load(this.buffer, this.indexOf(offset, 0));
  }

  read16(offset: number): number {
    return Atomics.load(this.halves, this.indexOf(offset, 1));
  }

  read32(offset: number): number {
    return Atomics.load(this.words, this.indexOf(offset, 2)) >>> 0;
  }

  read64(offset: number): bigint {
    return Atomics.load(this.wides, this.indexOf(offset, 3));
  }

  write8(offset: number, value: number): void {
    const index = this.indexOf(offset, 0);
    if (typeof value !== 'number' || (value & 0xff) !== value) checkValue(value, 8);
    this.buffer[index] = value;
  }

  write16(offset: number, value: number): void {
    const index = this.indexOf(offset, 1);
    if (typeof value !== 'number' || (value & 0xffff) !== value) checkValue(value, 16);
    this.halves[index] = value;
  }

  write32(offset: number, value: number): void {
    const index = this.indexOf(offset, 2);
    if (typeof value !== 'number' || value >>> 0 !== value) checkValue(value, 32);
    this.words[index] = value;
  }

  /** A `number` is stored as two halves, low first, with no allocation; a `bigint` as one store. */
  write64(offset: number, value: number | bigint): void {
    const index = this.indexOf(offset, 3);
    if (typeof value === 'number' && value >= 0 && Number.isSafeInteger(value)) {
      this.words[2 * index] = value;
      this.words[2 * index + 1] = value / 0x1_0000_0000;
    } else {
      this.wides[index] = toUint64(value);
    }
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
  revoke(): void {
    if (this.limit === 0) return;
    this.limit = 0;
    this.release();
  }

  /** @internal */
  [inspect.custom](): string {
    return `[DMA buffer at ${hex(this.iova)}, ${byteSize(this.size)}]`;
  }

  /** @internal The element at `offset`, in a view whose elements have 2^`shift` bytes. */
  private indexOf(offset: number, shift: number): number {
    const bytes = 1 << shift;
    if (
      typeof offset !== 'number' ||
      (offset & (0x7fffffff & -bytes)) !== offset ||
      offset > this.limit - bytes
    ) {
      this.refuse(offset, bytes);
    }
    return offset >> shift;
  }

  /** @internal One of these throws. */
  private refuse(offset: number, bytes: number): void {
    this.checkLive();
    checkSpan('the DMA buffer', this.size, offset, bytes);
    checkAligned(offset, (bytes * 8) as Width);
  }

  /** @internal */
  private checkLive(): void {
    if (this.limit === 0) throw new RevokedError(`a DMA buffer of ${this.space.deviceName}`);
  }
}
