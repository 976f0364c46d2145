import { show } from '../base/format.js';
import { checkChoice, checkInteger, checkKeys } from '../base/validate.js';
import type { AccessMode, FieldDeclaration } from './declaration.js';

export type FieldValue = number | boolean | string;

export const ACCESS_MODES: readonly AccessMode[] = ['rw', 'ro', 'wo', 'w1c'];

/** The widest field whose every value is an exact number. */
const MAX_BITS = 53;

/** One field's place in its register, and the arithmetic of getting in and out of it. */
export class Field {
  readonly low: number;
  readonly max: number;
  /** Its bits, in place. */
  readonly mask: bigint;
  readonly access: AccessMode;
  readonly isFlag: boolean;
  readonly names: ReadonlyMap<number, string>;
  private readonly values: ReadonlyMap<string, number>;

  /** `path` is `register.field`. */
  constructor(
    readonly path: string,
    declaration: FieldDeclaration,
    register: { width: number; access: AccessMode },
  ) {
    checkKeys(`field ${path}`, declaration, ['bit', 'bits', 'values', 'access']);
    const { bit, bits, values = {}, access = register.access } = declaration;
    this.isFlag = bit !== undefined;
    if (this.isFlag ? (bits ?? declaration.values) : bits?.length !== 2) {
      throw new RangeError(`field ${path} needs either bit, or bits: [high, low] with any values`);
    }
    const ends = (bits ?? [bit]).map((end) =>
      checkInteger(`a bit of field ${path}`, end, 0, register.width - 1),
    );
    this.low = Math.min(...ends);
    const size = checkInteger(
      `the size of field ${path}`,
      Math.max(...ends) - this.low + 1,
      1,
      MAX_BITS,
    );
    this.max = 2 ** size - 1;
    this.mask = BigInt(this.max) << BigInt(this.low);

    const oneWay = register.access === 'ro' || register.access === 'wo';
    this.access = checkChoice(
      `the access of ${path}`,
      access,
      oneWay ? [register.access] : ACCESS_MODES,
    );
    this.values = new Map(Object.entries(values));
    this.names = new Map(
      [...this.values]
        .reverse()
        .map(([name, value]) => [
          checkInteger(`value ${name} of field ${path}`, value, 0, this.max),
          name,
        ]),
    );
  }

  decode(raw: number | bigint): FieldValue {
    const value =
      typeof raw === 'bigint'
        ? Number((raw & this.mask) >> BigInt(this.low))
        : ((raw >>> this.low) & this.max) >>> 0;
    return this.isFlag ? value === 1 : (this.names.get(value) ?? value);
  }

  /** The field's bits, in place. Throws `RangeError` for a value that does not fit. */
  encode(value: unknown): bigint {
    let number = value;
    if (typeof value === 'boolean' && this.max === 1) number = Number(value);
    if (typeof value === 'string' && this.values.size > 0) {
      number = this.values.get(checkChoice(this.path, value, [...this.values.keys()]));
    }
    if (
      typeof number === 'number' &&
      Number.isInteger(number) &&
      number >= 0 &&
      number <= this.max
    ) {
      return BigInt(number) << BigInt(this.low);
    }
    throw new RangeError(
      `${show(value)} does not fit ${this.path}, which holds 0 to ${show(this.max)}`,
    );
  }
}
