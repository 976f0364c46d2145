import { checkChoice, checkInteger, checkKeys } from '../base/validate.js';
import type { Region } from '../io/region.js';
import { ones } from './access.js';
import type { WordsDeclaration } from './declaration.js';

export const MAX_WIDTH = 4096;

/** How a register's value is spread over several words. They are always reached in rising order. */
export class Words {
  readonly stride: number;
  /** Of each access. */
  readonly width: 8 | 16 | 32;
  /** The bytes that they span. */
  readonly size: number;
  private readonly mask: bigint;
  /** Where in the value each word belongs, by rising address. */
  private readonly shifts: readonly bigint[];

  constructor(title: string, width: number, declaration: WordsDeclaration) {
    checkKeys(`the words of ${title}`, declaration, ['bits', 'stride', 'order']);
    const { bits, stride = bits / 8, order = 'low-first' } = declaration;
    checkChoice(`the bits in a word of ${title}`, bits, [8, 16, 32]);
    checkChoice(`the word order of ${title}`, order, ['low-first', 'high-first']);
    const strides = [1, 2, 4, 8].filter((each) => each >= bits / 8);
    this.stride = checkChoice(`the stride of the words of ${title}`, stride, strides);
    const count = checkInteger(`the width of ${title}`, width, 1, MAX_WIDTH) / bits;
    if (!Number.isInteger(count)) {
      throw new RangeError(`${title} is not a whole number of ${bits}-bit words`);
    }
    this.width = Math.min(8 * stride, 32) as 8 | 16 | 32;
    this.size = (count - 1) * stride + this.width / 8;
    this.mask = ones(bits);
    this.shifts = Array.from({ length: count }, (_, index) =>
      BigInt(bits * (order === 'low-first' ? index : count - 1 - index)),
    );
  }

  read(region: Region, offset: number): bigint {
    return this.gather((at) => BigInt(region[`read${this.width}`](offset + at)));
  }

  write(region: Region, offset: number, value: bigint): void {
    this.scatter(value, (at, word) => region[`write${this.width}`](offset + at, Number(word)));
  }

  /** The value, from the bytes that hold it as one little-endian number. */
  fromBytes(bytes: bigint): bigint {
    return this.gather((at) => bytes >> BigInt(8 * at));
  }

  toBytes(value: bigint): bigint {
    let bytes = 0n;
    this.scatter(value, (at, word) => (bytes |= word << BigInt(8 * at)));
    return bytes;
  }

  private gather(read: (at: number) => bigint): bigint {
    return this.shifts.reduce(
      (value, shift, index) => value | ((read(index * this.stride) & this.mask) << shift),
      0n,
    );
  }

  private scatter(value: bigint, write: (at: number, word: bigint) => void): void {
    this.shifts.forEach((shift, index) => write(index * this.stride, (value >> shift) & this.mask));
  }
}
