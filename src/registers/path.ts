// Registers by name: `uart[1].control.enable`.
import { parseInteger } from '../base/numbers.js';
import { Block, type Located } from './block.js';
import type { Field } from './field.js';

export interface Named extends Located {
  readonly field?: Field;
}

/** Undefined if there is no such register. Names may themselves hold dots and brackets. */
export function findNamed(block: Block, path: string, base = 0, prefix = ''): Named | undefined {
  const starts = [...block.members]
    .filter(([key]) => path.startsWith(key) && /^$|^[.[]/.test(path.slice(key.length)))
    .sort(([a], [b]) => b.length - a.length);
  for (const [key, member] of starts) {
    const [, digits, rest] = /^(?:\[(\w+)\])?(?:\.(.+))?$/.exec(path.slice(key.length)) ?? [];
    if (digits === undefined && rest === undefined && path !== key) continue;
    if (member.count !== undefined && digits === undefined) {
      throw new RangeError(
        `${prefix}${key} is an array: name an element, as in ${prefix}${key}[0]`,
      );
    }
    const index = Number(parseInteger(digits ?? '0') ?? NaN);
    const [offset, name] = [base + member.offsetOf(index), prefix + member.nameOf(key, index)];
    if (!(member instanceof Block)) {
      return {
        layout: member,
        offset,
        name,
        field: rest === undefined ? rest : member.field(rest),
      };
    }
    if (rest === undefined) {
      throw new RangeError(
        `${name} is a block: name a register, as in ${name}.${[...member.members.keys()][0]}`,
      );
    }
    const found = findNamed(member, rest, offset, `${name}.`);
    if (found) return found;
  }
  return undefined;
}

/** The path of each register and field, with the first element of each array. */
export function* listPaths(block: Block, prefix = ''): Generator<string> {
  for (const [key, member] of block.members) {
    const name = prefix + member.nameOf(key, 0);
    if (member instanceof Block) yield* listPaths(member, `${name}.`);
    else yield* [name, ...[...member.fields.keys()].map((field) => `${name}.${field}`)];
  }
}
