import { inspect } from 'node:util';

import { CallSite } from '../base/call-site.js';
import { hex, show } from '../base/format.js';
import type { Bar } from '../io/bar.js';
import { pollFor, type PollOptions } from '../io/poll.js';
import type { Region } from '../io/region.js';
import { IDLE_AT_ONE, oneWayError } from './access.js';
import type { Field, FieldValue } from './field.js';
import type { Layout, Raw } from './layout.js';

type Fields = Record<string, FieldValue>;

interface FieldReader {
  read(): FieldValue;
}

/** A register on a region. The types in declaration.ts hide what its access does not allow. */
export class AttachedRegister {
  readonly fields: Readonly<Record<string, FieldReader>>;
  readonly #region: Region;

  constructor(
    region: Region,
    readonly layout: Layout,
    readonly offset: number,
    readonly name = layout.name,
  ) {
    this.#region = region;
    this.fields = Object.fromEntries(
      [...layout.fields]
        .filter(([, field]) => field.access !== 'wo')
        .map(([key, field]) => [key, this.#readerOf(field)]),
    );
  }

  get description(): string | undefined {
    return this.layout.description;
  }

  read(): Raw {
    const { width, split, words, access, name } = this.layout;
    if (access === 'wo') throw oneWayError(`register ${name}`, access);
    if (words) return this.layout.toRaw(words.read(this.#region, this.offset));
    if (width === 32) return this.#region.read32(this.offset);
    if (width !== 64) return this.#region[`read${width as 8 | 16}`](this.offset);
    // `attach` has checked that a region with 64-bit registers is a Bar.
    return (this.#region as Bar)[`read64${SUFFIX[split ?? 'whole']}`](this.offset);
  }

  readFields(): Fields {
    return this.layout.decode(this.read(), 'wo');
  }

  write(value: Raw | object): void {
    const { width, split, words, access, name } = this.layout;
    if (access === 'ro') throw oneWayError(`register ${name}`, access);
    if (typeof value === 'object' && value !== null) {
      const { bits, mask } = this.layout.encode(value, 'ro');
      this.#writeBits(bits | (this.layout.maskOf(...IDLE_AT_ONE) & ~mask));
    } else if (words) words.write(this.#region, this.offset, this.layout.toBits(value));
    else if (width === 32) this.#region.write32(this.offset, value as number);
    else if (width !== 64) this.#region[`write${width as 8 | 16}`](this.offset, value as number);
    else (this.#region as Bar)[`write64${SUFFIX[split ?? 'whole']}`](this.offset, value);
  }

  update(changes: object): void {
    const layout = this.layout;
    if (layout.access === 'ro') throw oneWayError(`register ${layout.name}`, layout.access);
    const { bits, mask } = layout.encode(checkFields('update', changes), 'ro');
    const { set, kept } = layout.planUpdate(mask);
    this.#writeBits((BigInt(this.read()) & kept) | set | bits);
  }

  async poll(
    until: object | ((fields: Fields, raw: Raw) => boolean),
    options: PollOptions,
  ): Promise<Fields> {
    const layout = this.layout;
    let isDone: (raw: Raw) => boolean;
    if (typeof until === 'function') {
      isDone = (raw) => Boolean(until(layout.decode(raw, 'wo'), raw));
    } else {
      const { bits, mask } = layout.encode(checkFields('poll', until), 'wo');
      isDone = (raw) => (BigInt(raw) & mask) === bits;
    }
    const what = `waiting for register ${this.name}`;
    return layout.decode(
      await pollFor(what, new CallSite(this.poll), () => this.read(), isDone, options),
      'wo',
    );
  }

  [inspect.custom](): string {
    return `[${this.layout.access} register at ${hex(this.offset)}]`;
  }

  #writeBits(bits: bigint): void {
    this.write(this.layout.toRaw(bits));
  }

  #readerOf(field: Field): FieldReader {
    if (this.layout.width !== 32 || this.layout.words || field.isBig || field.names.size > 0) {
      return { read: () => field.decode(this.read()) };
    }
    const Reader = field.isFlag ? FlagReader : NumberReader;
    return new Reader(this.#region, this.offset, field.low, field.max | 0);
  }
}

const SUFFIX = { whole: '', 'lo-hi': 'LoHi', 'hi-lo': 'HiLo' } as const;

function checkFields(method: string, fields: object): object {
  if (typeof fields === 'object' && fields !== null) return fields;
  throw new TypeError(`${method}() takes fields, as in { enable: true }, not ${show(fields)}`);
}

// The common fields get readers with no branches, which the optimiser reduces to a shift and mask.

abstract class WordReader {
  constructor(
    protected readonly region: Region,
    protected readonly offset: number,
    protected readonly low: number,
    protected readonly mask: number,
  ) {}
}

class NumberReader extends WordReader {
  read(): number {
    return ((this.region.read32(this.offset) >>> this.low) & this.mask) >>> 0;
  }
}

class FlagReader extends WordReader {
  read(): boolean {
    return ((this.region.read32(this.offset) >>> this.low) & 1) === 1;
  }
}
