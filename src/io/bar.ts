import { checkChoice, checkInteger } from '../base/validate.js';
import { MAX_COPY, toBuffer, toUint64 } from './checks.js';
import { WIDTHS, type Width } from './port.js';
import { Region } from './region.js';

const ALL_ONES = 2n ** 64n - 1n;

export interface CopyOptions {
  /**
   * Makes every access this wide; the offset and length must then be multiples of it. Without it,
   * accesses are 32 bits wide, and narrower only at unaligned ends.
   */
  readonly width?: Width;
}

/** A PCI BAR, or a platform device's memory range. */
export class Bar extends Region {
  /** One 64-bit access, which only memory-mapped regions have. */
  read64(offset: number): bigint {
    this.check('read', offset, 64);
    const value = this.port.read64(offset);
    this.record('read', offset, 64, value);
    if (value === ALL_ONES) this.port.checkPresent();
    return value;
  }

  /** One 64-bit access, which only memory-mapped regions have. */
  write64(offset: number, value: number | bigint): void {
    this.check('write', offset, 64);
    const wide = toUint64(value);
    this.port.write64(offset, wide);
    this.record('write', offset, 64, wide);
  }

  /** Two 32-bit reads, the low half first. */
  read64LoHi(offset: number): bigint {
    this.check('read', offset, 32, 8);
    const low = this.read32(offset);
    return join(low, this.read32(offset + 4));
  }

  /** Two 32-bit reads, the high half first. */
  read64HiLo(offset: number): bigint {
    this.check('read', offset, 32, 8);
    const high = this.read32(offset + 4);
    return join(this.read32(offset), high);
  }

  /** Two 32-bit writes, the low half first. */
  write64LoHi(offset: number, value: number | bigint): void {
    this.check('write', offset, 32, 8);
    const [low, high] = split(value);
    this.write32(offset, low);
    this.write32(offset + 4, high);
  }

  /** Two 32-bit writes, the high half first. */
  write64HiLo(offset: number, value: number | bigint): void {
    this.check('write', offset, 32, 8);
    const [low, high] = split(value);
    this.write32(offset + 4, high);
    this.write32(offset, low);
  }

  /** Copies from the device, in rising order of address. At most 1 GiB a call. */
  readBytes(offset: number, length: number, options: CopyOptions = {}): Buffer {
    const accesses = this.plan('read', offset, length, options);
    const bytes = Buffer.alloc(length);
    for (const [at, width] of accesses) {
      if (width === 64) bytes.writeBigUInt64LE(this.read64(offset + at), at);
      else bytes.writeUIntLE(this[`read${width}`](offset + at), at, width / 8);
    }
    return bytes;
  }

  /** Copies to the device, in rising order of address. At most 1 GiB a call. */
  writeBytes(offset: number, data: Uint8Array, options: CopyOptions = {}): void {
    const bytes = toBuffer('writeBytes', data);
    for (const [at, width] of this.plan('write', offset, bytes.length, options)) {
      if (width === 64) this.write64(offset + at, bytes.readBigUInt64LE(at));
      else this[`write${width}`](offset + at, bytes.readUIntLE(at, width / 8));
    }
  }

  /** @internal Checks a whole copy before any of it happens. */
  private plan(
    op: 'read' | 'write',
    offset: number,
    length: number,
    { width }: CopyOptions,
  ): Iterable<[at: number, width: Width]> {
    checkInteger('the length of a copy', length, 0, MAX_COPY);
    this.check(op, offset, width === undefined ? 8 : checkChoice('width', width, WIDTHS), length);
    if (width !== undefined && length % (width / 8) !== 0) {
      throw new RangeError(`${length} bytes is not a whole number of ${width}-bit accesses`);
    }
    return cover(offset, length, width);
  }
}

function* cover(offset: number, length: number, fixed?: Width): Iterable<[number, Width]> {
  for (let at = 0; at < length;) {
    const fits = (bytes: number): boolean => (offset + at) % bytes === 0 && at + bytes <= length;
    const width = fixed ?? (fits(4) ? 32 : fits(2) ? 16 : 8);
    yield [at, width];
    at += width / 8;
  }
}

function join(low: number, high: number): bigint {
  return (BigInt(high) << 32n) | BigInt(low);
}

function split(value: number | bigint): [low: number, high: number] {
  const wide = toUint64(value);
  return [Number(wide & 0xffffffffn), Number(wide >> 32n)];
}
