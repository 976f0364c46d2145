import { hex, show } from '../base/format.js';
import { checkInteger } from '../base/validate.js';
import { Bar } from '../io/bar.js';
import { Region, type Labeller } from '../io/region.js';
import type { AttachedRegisters, RegisterArray, RegisterDeclarations } from './declaration.js';
import { Layout } from './layout.js';
import { AttachedRegister } from './register.js';

let maps = 0;

/** A device's registers, declared once: what `defineRegisters` returns. */
export class RegisterMap<D extends RegisterDeclarations = RegisterDeclarations> {
  /** The bytes that the registers span, from offset 0. Suits the `minSize` of `mapBar`. */
  readonly size: number;
  /** @internal */
  readonly layouts: readonly Layout[];
  readonly #id = maps++;

  /** @internal */
  constructor(declarations: D) {
    this.layouts = Object.entries(declarations).map(([name, each]) => new Layout(name, each));
    this.size = this.layouts.reduce((size, { end }) => Math.max(size, end), 0);
  }

  /**
   * Puts the registers on a BAR or on `dev.config`, starting at `offset`. Throws `RangeError` if
   * they do not fit.
   */
  attach(region: Region, options: { readonly offset?: number } = {}): AttachedRegisters<D> {
    if (!(region instanceof Region)) {
      throw new TypeError(
        `attach() needs a Bar or dev.config, not ${show(region)}; for a Devres, pass its access(dev)`,
      );
    }
    const base = this.checkFits(region.title, region.size, options.offset);
    const wide = this.layouts.find(({ width }) => width === 64);
    if (wide && !(region instanceof Bar)) {
      throw new RangeError(`register ${wide.name} is 64 bits wide, which ${region.title} is not`);
    }
    region.label(`${this.#id}@${base}`, this.#labeller(base));
    return this.build((layout, index) => {
      return new AttachedRegister(region, layout, base + layout.offsetOf(index));
    }) as unknown as AttachedRegisters<D>;
  }

  /** @internal Returns `base`. */
  checkFits(title: string, size: number, base = 0): number {
    checkInteger('the offset of a register map', base, 0, Number.MAX_SAFE_INTEGER);
    for (const { name, end, alignment } of this.layouts) {
      if (base + end > size) {
        throw new RangeError(
          `register ${name} ends at ${hex(base + end)}, but ${title} has only ${hex(size)} bytes`,
        );
      }
      if (base % alignment !== 0) {
        throw new RangeError(`at offset ${hex(base)}, register ${name} would not be aligned`);
      }
    }
    return base;
  }

  /** @internal An object with one of `create`'s results a register; arrays fill on demand. */
  build<T>(
    create: (layout: Layout, index: number) => T,
  ): Readonly<Record<string, T | RegisterArray<T>>> {
    const member = (layout: Layout): T | RegisterArray<T> => {
      if (layout.count === undefined) return create(layout, 0);
      const elements = new Map<number, T>();
      const at = (index: number): T => {
        if (!elements.has(index)) elements.set(index, create(layout, index));
        return elements.get(index)!;
      };
      return { length: layout.count, at };
    };
    return Object.fromEntries(this.layouts.map((layout) => [layout.name, member(layout)]));
  }

  /** @internal Where two registers share an offset, the one that allows `op` wins. */
  find(offset: number, op: 'read' | 'write'): { layout: Layout; index: number } | undefined {
    const covering = this.layouts.filter((layout) => layout.indexAt(offset) !== undefined);
    const barred = op === 'read' ? 'wo' : 'ro';
    const layout = covering.find(({ access }) => access !== barred) ?? covering[0];
    return layout && { layout, index: layout.indexAt(offset)! };
  }

  #labeller(base: number): Labeller {
    return (op, offset, width, value) => {
      const found = this.find(offset - base, op);
      if (!found) return undefined;
      const { layout, index } = found;
      const skew = offset - base - layout.offsetOf(index);
      const register = layout.nameOf(index) + (skew > 0 ? `+${skew}` : '');
      if (skew > 0 || width !== layout.width || layout.fields.size === 0) return { register };
      return { register, fields: layout.decode(value, op === 'read' ? 'wo' : 'ro') };
    };
  }
}

/** What a map's `attach` returns, as in `Registers<typeof Edu>`. */
export type Registers<M extends { attach(region: Region): unknown }> = ReturnType<M['attach']>;

/** Declares registers by name. A declaration that makes no sense throws here. */
export function defineRegisters<const D extends RegisterDeclarations>(
  declarations: D,
): RegisterMap<D> {
  return new RegisterMap(declarations);
}
