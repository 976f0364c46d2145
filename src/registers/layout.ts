import { hex, show } from '../base/format.js';
import { checkChoice, checkInteger, checkKeys } from '../base/validate.js';
import { WIDTHS, type Width } from '../io/port.js';
import type { AccessMode, RegisterDeclaration } from './declaration.js';
import { ACCESS_MODES, Field, type FieldValue } from './field.js';

const MAX_COUNT = 2 ** 20;
const KEYS = ['offset', 'width', 'access', 'split', 'fields', 'count', 'stride'];

/** One checked register declaration. It knows no device. */
export class Layout {
  readonly offset: number;
  readonly width: Width;
  readonly access: AccessMode;
  readonly split: RegisterDeclaration['split'];
  /** Undefined unless it is an array. */
  readonly count: number | undefined;
  readonly stride: number;
  /** The offset just past its last byte. */
  readonly end: number;
  /** What its offsets must be multiples of. */
  readonly alignment: number;
  readonly fields = new Map<string, Field>();

  constructor(
    readonly name: string,
    declaration: RegisterDeclaration,
  ) {
    const of = `of register ${name}`;
    checkKeys(`register ${name}`, declaration, KEYS);
    const { offset, width = 32, access = 'rw', split, count, stride = width / 8 } = declaration;
    this.offset = checkInteger(`the offset ${of}`, offset, 0, Number.MAX_SAFE_INTEGER);
    this.width = checkChoice(`the width ${of}`, width, split ? [64] : WIDTHS);
    this.access = checkChoice(`the access ${of}`, access, ACCESS_MODES);
    this.split = split && checkChoice(`the split ${of}`, split, ['lo-hi', 'hi-lo']);
    this.count = count === undefined ? count : checkInteger(`the count ${of}`, count, 1, MAX_COUNT);
    this.stride = checkInteger(`the stride ${of}`, stride, width / 8, 2 ** 32);
    this.end = offset + ((count ?? 1) - 1) * stride + width / 8;
    this.alignment = split ? 4 : width / 8;
    if (offset % this.alignment !== 0 || stride % this.alignment !== 0) {
      throw new RangeError(
        `register ${name} at ${hex(offset)} is not aligned: its offset and stride must be multiples of ${this.alignment}`,
      );
    }
    for (const [key, field] of Object.entries(declaration.fields ?? {})) this.addField(key, field);
  }

  /** The bits with this access. Those in no field have the register's. */
  maskOf(access: AccessMode): bigint {
    let mask = this.access === access ? (1n << BigInt(this.width)) - 1n : 0n;
    for (const field of this.fields.values()) {
      mask = field.access === access ? mask | field.mask : mask & ~field.mask;
    }
    return mask;
  }

  field(key: string): Field {
    const field = this.fields.get(key);
    if (field) return field;
    const known = this.fields.size > 0 ? `; it has ${[...this.fields.keys()].join(', ')}` : '';
    throw new RangeError(`register ${this.name} has no field ${show(key)}${known}`);
  }

  /** Every field, less those with the access `except`. */
  decode(raw: number | bigint, except?: AccessMode): Record<string, FieldValue> {
    const values: Record<string, FieldValue> = {};
    for (const [key, field] of this.fields) {
      if (field.access !== except) values[key] = field.decode(raw);
    }
    return values;
  }

  /** Refuses fields with the access `except`. `mask` covers the fields that were named. */
  encode(values: object, except?: 'ro' | 'wo'): { bits: bigint; mask: bigint } {
    let bits = 0n;
    let mask = 0n;
    for (const [key, value] of Object.entries(values)) {
      const field = this.field(key);
      if (value === undefined) continue;
      if (field.access === except) throw oneWayError(`field ${field.path}`, except);
      bits |= field.encode(value);
      mask |= field.mask;
    }
    return { bits, mask };
  }

  offsetOf(index: number): number {
    return (
      this.offset +
      this.stride * checkInteger(`an index of ${this.name}`, index, 0, (this.count ?? 1) - 1)
    );
  }

  nameOf(index: number): string {
    return this.count === undefined ? this.name : `${this.name}[${index}]`;
  }

  /** The element that covers the byte at `offset`. */
  indexAt(offset: number): number | undefined {
    if (offset < this.offset || offset >= this.end) return undefined;
    const distance = offset - this.offset;
    return distance % this.stride < this.width / 8 ? Math.floor(distance / this.stride) : undefined;
  }

  private addField(
    key: string,
    declaration: NonNullable<RegisterDeclaration['fields']>[string],
  ): void {
    const field = new Field(`${this.name}.${key}`, declaration, this);
    const other = [...this.fields.values()].find(({ mask }) => (mask & field.mask) !== 0n);
    if (other) throw new RangeError(`fields ${other.path} and ${field.path} overlap`);
    this.fields.set(key, field);
  }
}

export function oneWayError(what: string, access: 'ro' | 'wo'): TypeError {
  return new TypeError(`${what} is ${access === 'ro' ? 'read-only' : 'write-only'}`);
}
