import { checkValue, toUint64 } from '../../io/checks.js';
import type { FieldValues, RawValue, RegisterArray } from '../../registers/declaration.js';
import type { Layout } from '../../registers/layout.js';
import type { SparseMemory } from './sparse-memory.js';

type AllFields<R> = R extends { readonly fields: infer Fields }
  ? FieldValues<{ fields: { [Key in keyof Fields]: Omit<Fields[Key], 'access'> } }>
  : Record<never, never>;

/** One register, from the device's side. The driver's writes obey its declared access. */
export interface SimulatedRegister<R> {
  /** What it holds. Setting it is not an access, and ignores read-only. */
  value: RawValue<R>;
  /** `value`, by field. Assigning to one changes just its bits. */
  readonly fields: AllFields<R>;
  /** Supplies the value for each read by the driver. */
  onRead(read: () => RawValue<R>): void;
  /** Runs after each write by the driver has been stored, with the value as written. */
  onWrite(written: (value: RawValue<R>) => void): void;
}

export type SimulatedRegisters<D> = {
  readonly [Name in keyof D]: D[Name] extends { readonly count: number }
    ? RegisterArray<SimulatedRegister<D[Name]>>
    : SimulatedRegister<D[Name]>;
};

type Raw = number | bigint;

/** @internal */
export class RegisterModel {
  readonly fields: Record<string, unknown> = {};
  private reader: (() => Raw) | undefined;
  private writer: ((value: Raw) => void) | undefined;

  constructor(
    private readonly memory: SparseMemory,
    readonly layout: Layout,
    readonly offset: number,
  ) {
    for (const [key, field] of layout.fields) {
      Object.defineProperty(this.fields, key, {
        enumerable: true,
        get: () => field.decode(this.bits),
        set: (value: unknown) => (this.bits = (this.bits & ~field.mask) | field.encode(value)),
      });
    }
  }

  get value(): Raw {
    return this.toRaw(this.bits);
  }

  set value(value: Raw) {
    const { width } = this.layout;
    if (width !== 64) checkValue(value as number, width);
    this.bits = toUint64(value);
  }

  onRead(read: () => Raw): void {
    this.reader = read;
  }

  onWrite(written: (value: Raw) => void): void {
    this.writer = written;
  }

  /** The whole register, as a read by the driver finds it. */
  load(): bigint {
    if (this.reader) this.value = this.reader();
    return this.bits & ~this.layout.maskOf('wo');
  }

  /** A write by the driver, of the bits in `lanes`. */
  store(written: bigint, lanes: bigint): void {
    const { layout } = this;
    const replaced = lanes & (layout.maskOf('rw') | layout.maskOf('wo'));
    const cleared = lanes & written & layout.maskOf('w1c');
    const untouched = this.bits & ~lanes;
    this.bits = (this.bits & ~replaced & ~cleared) | (written & replaced);
    this.writer?.(this.toRaw(untouched | (written & lanes)));
  }

  private get bits(): bigint {
    return this.memory.read(this.offset, this.layout.width / 8);
  }

  private set bits(bits: bigint) {
    this.memory.write(this.offset, this.layout.width / 8, bits);
  }

  private toRaw(bits: bigint): Raw {
    return this.layout.width === 64 ? bits : Number(bits);
  }
}
