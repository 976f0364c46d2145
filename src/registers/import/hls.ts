// The header that Vitis HLS writes, x…_hw.h. Its macros have the names and offsets; only its
// comments have the fields and their access.
import { parseInteger } from '../../base/numbers.js';
import type { Behaviour, FieldItem, Item, RegisterItem, Space } from './description.js';
import { clean, contradiction, Flaw, type Report } from './report.js';

const MACRO = /^[ \t]*#[ \t]*define[ \t]+(\w+)[ \t]+(\S+)/;
const KIND = /_(?=(ADDR|BITS|WIDTH|DEPTH)_(\w+))/g;
const WORD = /^\/\/ ?(0x[\da-f]+) ?: ?(.*)$/i;
const BITS = /^\/\/ ?bit (\d+)(?: ?~ ?(\d+))? ?- ?(.*)$/;
const MODES = / ?\(((?:\/?(?:Read|Write|COR|TOW|COH|SC))+)\)$/;

/** A comment on one 32-bit word. */
interface Word {
  readonly title: string;
  readonly bits: { line: number; high: number; low: number; text: string }[];
}

/** `PREFIX_KIND_NAME value`. */
interface Macro extends Item {
  readonly prefix: string;
  readonly kind: string;
  readonly value: string;
}

/** Comments, and the macros after them: each in every way that its name can be split. */
interface Run {
  readonly words: Map<bigint, Word>;
  readonly macros: Macro[][];
}

interface Interface {
  readonly words: Map<bigint, Word>;
  readonly macros: Macro[];
}

export function isHlsHeader(text: string): boolean {
  return /^[ \t]*#[ \t]*define[ \t]+\w+_ADDR_\w+[ \t]+0x/m.test(text);
}

/** Each interface is a run of comments, and then its macros, which share a prefix. */
export function readHlsHeader(text: string, report: Report): Space[] {
  const runs: Run[] = [{ words: new Map(), macros: [] }];
  let word: Word | undefined;
  text.split('\n').forEach((content, index) => {
    const [line, tidy] = [index + 1, clean(content.slice(0, 1000))];
    let match: string[] | null;
    if ((match = WORD.exec(tidy))) {
      if (runs.at(-1)!.macros.length > 0) runs.push({ words: new Map(), macros: [] });
      runs.at(-1)!.words.set(BigInt(match[1]!), (word = { title: match[2]!, bits: [] }));
    } else if ((match = BITS.exec(tidy))) {
      word?.bits.push({
        line,
        high: Number(match[1]),
        low: Number(match[2] ?? match[1]),
        text: match[3]!,
      });
    } else if ((match = MACRO.exec(tidy))) {
      const [, whole = '', value = ''] = match;
      const readings = [...whole.matchAll(KIND)].map(({ index, 1: kind = '', 2: name = '' }) => {
        return { prefix: whole.slice(0, index), line, kind, name, value };
      });
      if (readings.length > 0) runs.at(-1)!.macros.push(readings);
    }
  });

  const interfaces = new Map<string, Interface>();
  for (const run of runs) {
    const macros = chooseReadings(run);
    for (const macro of macros) {
      const { prefix } = macro;
      const words = prefix === macros[0]!.prefix ? run.words : new Map<bigint, Word>();
      if (!interfaces.has(prefix)) interfaces.set(prefix, { words, macros: [] });
      interfaces.get(prefix)!.macros.push(macro);
    }
  }
  return [...interfaces].map(([name, each]) => ({
    name,
    line: each.macros[0]!.line,
    base: 0n,
    members: readRegisters(each, report),
  }));
}

/** A kernel or an argument may be called `gen_addr`. The prefix is the longest that most macros share. */
function chooseReadings({ macros }: Run): Macro[] {
  const counts = new Map<string, number>();
  for (const { prefix } of macros.flat()) counts.set(prefix, (counts.get(prefix) ?? 0) + 1);
  return macros.map((readings) =>
    readings.reduce((best, each) =>
      counts.get(each.prefix)! >= counts.get(best.prefix)! ? each : best,
    ),
  );
}

function readRegisters({ words, macros }: Interface, report: Report): RegisterItem[] {
  const byName = new Map(macros.map((each) => [`${each.kind}_${each.name}`, each.value]));
  const number = (text: string | undefined): bigint => {
    const value = parseInteger(text ?? '');
    if (value === undefined || value < 0n) throw new Flaw(`'${text ?? ''}' is not a number`);
    return value;
  };
  return macros.flatMap(({ kind, name, line, value }) => {
    const [, memory, end] = /^(.*)_(BASE|HIGH)$/.exec(name) ?? [];
    const isMemory = byName.has(`DEPTH_${memory}`);
    if (kind !== 'ADDR' || (isMemory && end === 'HIGH')) return [];
    return report.attempt({ name, line }, (): RegisterItem => {
      const offset = number(value);
      if (isMemory) {
        const high = number(byName.get(`ADDR_${memory}_HIGH`));
        const count = Number(high + 1n - offset) / 4;
        return {
          name: memory!,
          line,
          description: words.get(high)?.title,
          offset,
          count,
          width: 32,
          access: 'rw',
          fields: [],
        };
      }
      const bits = byName.has(`BITS_${name}`)
        ? Number(number(byName.get(`BITS_${name}`)))
        : undefined;
      return { name, line, offset, ...readWords(words, offset, bits) };
    });
  });
}

function readWords(
  words: Interface['words'],
  offset: bigint,
  bits: number | undefined,
): Omit<RegisterItem, 'name' | 'line' | 'offset'> {
  const first = words.get(offset);
  const count = Math.ceil((bits ?? 32) / 32);
  const fields: FieldItem[] = [];
  for (let index = 0; index < count; index++) {
    const word = words.get(offset + BigInt(4 * index));
    if (!word?.bits.length) throw new Flaw('no comment says how it may be used');
    if (word.title !== first!.title) {
      throw contradiction(`its ${bits} bits run into the next register`);
    }
    for (const { line, high, low, text } of word.bits) {
      const modes = MODES.exec(text)?.[1] ?? MODES.exec(word.title)?.[1];
      if (!modes) throw new Flaw(`no comment says how '${text}' may be used`);
      const name = text.replace(MODES, '').replace(/\[\d+: ?\d+\]$/, '');
      const field = {
        name,
        line,
        low: low + 32 * index,
        size: high - low + 1,
        ...toBehaviour(modes.split('/')),
      };
      // A wide argument goes on from one word to the next.
      const last = fields.at(-1);
      if (last?.name !== name || last.low + last.size !== field.low) fields.push(field);
      else fields[fields.length - 1] = { ...last, size: last.size + field.size };
    }
  }
  if (bits !== undefined && fields[0]!.size !== bits) {
    throw contradiction(`a macro gives it ${bits} bits, and its comment ${fields[0]!.size}`);
  }
  const [{ access, readEffect }] = fields as [FieldItem];
  const isWhole = fields.length === 1 && fields[0]!.size === 32 * count;
  const description = first!.title.replace(MODES, '');
  const isOneWay = fields.every((each) => each.access === 'ro');
  const behaviour = isWhole
    ? { access, readEffect, fields: [] }
    : ({ access: isOneWay ? 'ro' : 'rw', fields } as const);
  return { description, width: 32 * count, busWidth: 32, ...behaviour };
}

/** Writing 0 does nothing to a bit that clears itself, or that a handshake clears. */
function toBehaviour(modes: readonly string[]): Behaviour {
  const has = (mode: string): boolean => modes.includes(mode);
  const written = has('COH') || has('SC') ? 'w1s' : has('Read') ? 'rw' : 'wo';
  return {
    access: has('TOW') ? 'w1t' : has('Write') ? written : 'ro',
    readEffect: has('COR') ? 'clear' : undefined,
  };
}
