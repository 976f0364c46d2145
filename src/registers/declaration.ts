import type { PollOptions } from '../io/poll.js';
import type { Width } from '../io/port.js';

/** Read-write, read-only, write-only, or write-1-to-clear. */
export type AccessMode = 'rw' | 'ro' | 'wo' | 'w1c';

/** A `bit` is a boolean. `bits` are a number, or a name where `values` has one. */
export type FieldDeclaration = {
  /** By default, that of its register. */
  readonly access?: AccessMode;
} & (
  | { readonly bit: number; readonly bits?: never; readonly values?: never }
  | {
      /** Both ends included, as a datasheet's `[15:8]`. At most 53 bits. */
      readonly bits: readonly [high: number, low: number];
      readonly values?: Readonly<Record<string, number>>;
      readonly bit?: never;
    }
);

export interface RegisterDeclaration {
  readonly offset: number;
  /** In bits; 32 by default. */
  readonly width?: Width;
  /** `rw` by default. */
  readonly access?: AccessMode;
  /** Reaches a 64-bit register as two 32-bit halves, in this order. */
  readonly split?: 'lo-hi' | 'hi-lo';
  readonly fields?: Readonly<Record<string, FieldDeclaration>>;
  /** Makes it an array, reached with `at(index)`. */
  readonly count?: number;
  /** Bytes from one element to the next; by default, their width. */
  readonly stride?: number;
}

export type RegisterDeclarations = Readonly<Record<string, RegisterDeclaration>>;

type FieldsOf<R> = R extends { readonly fields: infer Fields } ? Fields : Record<never, never>;
type ModeOf<D, Otherwise> = D extends { readonly access: infer Mode } ? Mode : Otherwise;
type FieldMode<R, Key extends keyof FieldsOf<R>> = ModeOf<FieldsOf<R>[Key], ModeOf<R, 'rw'>>;

/** The whole value of register `R`. */
export type RawValue<R> = R extends { readonly width: 64 } ? bigint : number;

/** What may be written to field `F`. */
type FieldInput<F> = F extends { readonly bit: number }
  ? boolean
  : F extends { readonly values: infer Values }
    ? keyof Values | number
    : number;

/** The readable fields of register `R`. An enum gives a number for a value that has no name. */
export type FieldValues<R> = {
  -readonly [Key in keyof FieldsOf<R> as FieldMode<R, Key> extends 'wo' ? never : Key]: FieldInput<
    FieldsOf<R>[Key]
  >;
};

type FieldChanges<R> = keyof FieldsOf<R> extends never
  ? never
  : {
      readonly [Key in keyof FieldsOf<R>]?: FieldMode<R, Key> extends 'ro'
        ? never
        : FieldInput<FieldsOf<R>[Key]>;
    };

export interface Readable<R> {
  /** The whole register, in one access. */
  read(): RawValue<R>;
  /** Every readable field, from one access. */
  readFields(): FieldValues<R>;
  /** One field, in one access and with no allocation: `status.fields.busy.read()`. */
  readonly fields: { readonly [Key in keyof FieldValues<R>]: { read(): FieldValues<R>[Key] } };
  /** Reads until the given fields have the given values, or a function accepts what was read. */
  poll(
    until: Partial<FieldValues<R>> | ((fields: FieldValues<R>, raw: RawValue<R>) => boolean),
    options: PollOptions,
  ): Promise<FieldValues<R>>;
}

export interface Writable<R> {
  /** One write, of a whole value or of fields. Fields that are left out are written as 0. */
  write(value: number | RawValue<R> | FieldChanges<R>): void;
}

export interface Updatable<R> {
  /**
   * A read, then a write that changes these fields. Write-1-to-clear and write-only bits that are
   * left out are written as 0, so nothing is cleared by accident.
   */
  update(changes: FieldChanges<R>): void;
}

/** One register, with the methods that its access allows. */
export type Register<R> = { readonly offset: number } & (R extends { readonly access: 'ro' }
  ? Readable<R>
  : R extends { readonly access: 'wo' }
    ? Writable<R>
    : Readable<R> & Writable<R> & Updatable<R>);

export interface RegisterArray<Element> {
  readonly length: number;
  at(index: number): Element;
}

/** What `attach` returns for the declarations `D`. */
export type AttachedRegisters<D> = {
  readonly [Name in keyof D]: D[Name] extends { readonly count: number }
    ? RegisterArray<Register<D[Name]>>
    : Register<D[Name]>;
};
