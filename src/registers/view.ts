import { inspect } from 'node:util';

import { messageOf } from '../base/errors.js';
import { hex } from '../base/format.js';
import type { Memory } from '../io/memory.js';
import { bigCellOf, cellOf, type Cell, type Place, type Word } from './cell.js';
import { MAX_BITS, printable, type Field, type FieldValue } from './field.js';

export type ViewClass = new (memory: Memory, base: number) => object;

/** A property of a view: `field`, of `word`. */
export interface Property {
  readonly word: Word;
  readonly field: Field;
}

/** A class whose objects show a structure in memory, with an accessor for each property. */
export function createViewClass(properties: ReadonlyMap<string, Property>): ViewClass {
  // Its two fields are not #private, because V8 gives up on those once many classes share them.
  class View implements Place {
    constructor(
      readonly $memory: Memory,
      readonly $base: number,
    ) {
      // A misspelt name then throws, and so does Object.assign from another view, which would move it.
      Object.freeze(this);
    }

    toJSON(): object {
      return printable(snapshot(this, properties));
    }

    [inspect.custom](): object {
      return snapshot(this, properties);
    }
  }
  for (const [key, property] of properties) {
    Object.defineProperty(View.prototype, key, { enumerable: true, ...accessorsOf(property) });
  }
  return View;
}

/** For logging, which must not throw. */
function snapshot(
  view: Place,
  properties: ReadonlyMap<string, Property>,
): Record<string, FieldValue> {
  const read = (key: string): FieldValue => {
    try {
      return Reflect.get(view, key) as FieldValue;
    } catch (error) {
      return `<${messageOf(error)}>`;
    }
  };
  return Object.fromEntries([...properties.keys()].map((key) => [key, read(key)]));
}

function accessorsOf({ word, field }: Property): PropertyDescriptor {
  const { low, size, names } = field;
  const toBits = (value: unknown): bigint => field.encode(value) >> BigInt(low);
  if (field.isBig) return converting(bigCellOf(word, low, size), (bits) => bits, toBits);

  const cell = cellOf(word, low, size);
  const max = Math.min(field.max, Number.MAX_SAFE_INTEGER);
  // `encode` allocates, so it gets only what is rare or wrong.
  const toNumber = (value: unknown): number =>
    typeof value === 'number' && value >= 0 && value <= max && Number.isInteger(value)
      ? value
      : (field.values.get(value as string) ?? exact(field, Number(toBits(value))));
  if (field.isFlag) {
    const fromFlag = (value: unknown): number =>
      value === true ? 1 : value === false ? 0 : toNumber(value);
    return converting(cell, (bits) => bits === 1, fromFlag);
  }
  if (names.size > 0) return converting(cell, (bits) => names.get(bits) ?? bits, toNumber);
  const plain = numeric(cell, size >= 32 ? -1 : max | 0, toNumber);
  if (size <= MAX_BITS) return plain;
  return { ...plain, get: converting(cell, (bits) => exact(field, bits), toNumber).get };
}

/** The common kind. It is kept short, so that V8 can inline all that fills a descriptor. */
function numeric(
  { load, store }: Cell,
  mask: number,
  toNumber: (value: unknown) => number,
): PropertyDescriptor {
  return {
    get(this: Place): number {
      if (this.$memory.limit === 0) this.$memory.checkLive();
      return load(this);
    },
    set(this: Place, value: unknown): void {
      if (this.$memory.limit === 0) this.$memory.checkLive();
      store(
        this,
        typeof value === 'number' && (value & mask) >>> 0 === value ? value : toNumber(value),
      );
    },
  };
}

function converting<Bits>(
  { load, store }: Cell<Bits>,
  decode: (bits: Bits) => FieldValue,
  encode: (value: unknown) => Bits,
): PropertyDescriptor {
  return {
    get(this: Place): FieldValue {
      if (this.$memory.limit === 0) this.$memory.checkLive();
      return decode(load(this));
    },
    set(this: Place, value: unknown): void {
      if (this.$memory.limit === 0) this.$memory.checkLive();
      store(this, encode(value));
    },
  };
}

function exact(field: Field, value: number): number {
  if (value <= Number.MAX_SAFE_INTEGER) return value;
  throw new RangeError(
    `about ${hex(BigInt(value))} is too much for ${field.path} as a number; declare it with bigint: true`,
  );
}
