// Runs of bits in memory, as pairs of closures. Each is built from only the steps that it needs,
// and V8 inlines those down to the load or the store.
import type { Memory } from '../io/memory.js';

/** Where a structure lies. Its owner has checked bounds and alignment, and that `$memory` is live. */
export interface Place {
  readonly $memory: Memory;
  readonly $base: number;
}

/** An unsigned number. `load` is a fresh load; `store` takes only values that fit. */
export interface Cell<T = number> {
  readonly load: (place: Place) => T;
  readonly store: (place: Place, value: T) => void;
}

export interface Word {
  /** In bytes, from the start of its structure. */
  readonly offset: number;
  readonly width: number;
  readonly isBigEndian: boolean;
}

/** `size` bits of `word`, from bit `low`. A word of 64 bits is reached as two halves, low first. */
export function cellOf(word: Word, low: number, size: number): Cell {
  if (word.width < 64) return size === word.width ? whole(word) : part(whole(word), low, size);
  const half = (isHigh: boolean, from: number, bits: number): Cell => {
    const offset = word.offset + (isHigh === word.isBigEndian ? 0 : 4);
    return cellOf({ ...word, offset, width: 32 }, from, bits);
  };
  if (low >= 32) return half(true, low - 32, size);
  if (low + size <= 32) return half(false, low, size);
  return joined(half(false, low, 32 - low), half(true, 0, low + size - 32), 32 - low);
}

/** The same as a bigint, with one access to a word of 64 bits. */
export function bigCellOf(word: Word, low: number, size: number): Cell<bigint> {
  const { offset, width, isBigEndian } = word;
  if (width < 64) {
    const { load, store } = cellOf(word, low, size);
    return {
      load: (place) => BigInt(load(place)),
      store: (place, value) => store(place, Number(value)),
    };
  }
  const shift = BigInt(low);
  const mask = ((1n << BigInt(size)) - 1n) << shift;
  const order = isBigEndian ? swap64 : (value: bigint): bigint => value;
  const load = (place: Place): bigint => order(place.$memory.read64(place.$base + offset));
  return {
    load: (place) => (load(place) & mask) >> shift,
    store(place, value) {
      const rest = size === 64 ? 0n : load(place) & ~mask;
      place.$memory.write64(place.$base + offset, order(rest | (value << shift)));
    },
  };
}

function whole({ offset, width, isBigEndian }: Word): Cell {
  if (width === 8) return byte(offset);
  const { load, store } = width === 16 ? half(offset) : word(offset);
  if (!isBigEndian) return { load, store };
  const swap = width === 16 ? swap16 : swap32;
  return { load: (place) => swap(load(place)), store: (place, value) => store(place, swap(value)) };
}

function byte(offset: number): Cell {
  return {
    load: (place) => Atomics.load(place.$memory.buffer, place.$base + offset),
    store: (place, value) => (place.$memory.buffer[place.$base + offset] = value),
  };
}

function half(offset: number): Cell {
  return {
    load: (place) => Atomics.load(place.$memory.halves, (place.$base + offset) >> 1),
    store: (place, value) => (place.$memory.halves[(place.$base + offset) >> 1] = value),
  };
}

function word(offset: number): Cell {
  return {
    load: (place) => Atomics.load(place.$memory.words, (place.$base + offset) >> 2) >>> 0,
    store: (place, value) => (place.$memory.words[(place.$base + offset) >> 2] = value),
  };
}

/** `size` is under 32. */
function part({ load, store }: Cell, low: number, size: number): Cell {
  const max = (2 ** size - 1) | 0;
  const others = ~(max << low);
  return {
    load: (place) => (load(place) >>> low) & max,
    store: (place, value) => store(place, (load(place) & others) | (value << low)),
  };
}

function joined(lower: Cell, upper: Cell, lowerSize: number): Cell {
  const { load: loadLower, store: storeLower } = lower;
  const { load: loadUpper, store: storeUpper } = upper;
  const scale = 2 ** lowerSize;
  const mask = (scale - 1) | 0;
  return {
    load: (place) => loadLower(place) + loadUpper(place) * scale,
    store(place, value) {
      const rest = value & mask;
      storeLower(place, rest);
      // Most addresses fit the lower part, and need no floating point.
      storeUpper(place, rest === value ? 0 : Math.floor(value / scale));
    },
  };
}

function swap16(value: number): number {
  return ((value & 0xff) << 8) | ((value >> 8) & 0xff);
}

function swap32(value: number): number {
  return ((swap16(value) << 16) | swap16(value >>> 16)) >>> 0;
}

const scratch = new DataView(new ArrayBuffer(8));

function swap64(value: bigint): bigint {
  scratch.setBigUint64(0, value, true);
  return scratch.getBigUint64(0, false);
}
