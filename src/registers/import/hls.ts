// The header that Vitis HLS writes, x…_hw.h. Its macros have the names and offsets; only its
// comments have the fields and their access.
import { parseInteger } from '../../base/numbers.js';
import type { Behaviour, FieldItem, Item, RegisterItem, Space } from './description.js';
import { clean, contradiction, Flaw, type Report } from './report.js';

const MACRO = /^[ \t]*#[ \t]*define[ \t]+(\w+?)_(ADDR|BITS|WIDTH|DEPTH)_(\w+)[ \t]+(\S+)/;
const WORD = /^\/\/ ?(0x[\da-f]+) ?: ?(.*)$/i;
const BITS = /^\/\/ ?bit (\d+)(?: ?~ ?(\d+))? ?- ?(.*)$/;
const MODES = / ?\(((?:\/?(?:Read|Write|COR|TOW|COH|SC))+)\)$/;

/** A comment on one 32-bit word. */
interface Word {
  readonly title: string;
  readonly bits: { line: number; high: number; low: number; text: string }[];
}

interface Interface {
  readonly words: Map<bigint, Word>;
  readonly macros: (Item & { kind: string; value: string })[];
}

export function isHlsHeader(text: string): boolean {
  return /^[ \t]*#[ \t]*define[ \t]+\w+_ADDR_\w+[ \t]+0x/m.test(text);
}

/** Each interface is a run of comments, and then its macros, which share a prefix. */
export function readHlsHeader(text: string, report: Report): Space[] {
  const interfaces = new Map<string, Interface>();
  let words = new Map<bigint, Word>();
  let word: Word | undefined;
  let prefix: string | undefined;
  text.split('\n').forEach((content, index) => {
    const [line, tidy] = [index + 1, clean(content.slice(0, 1000))];
    let match: string[] | null;
    if ((match = WORD.exec(tidy))) {
      if (prefix !== undefined) [words, prefix] = [new Map<bigint, Word>(), undefined];
      words.set(BigInt(match[1]!), (word = { title: match[2]!, bits: [] }));
    } else if ((match = BITS.exec(tidy))) {
      word?.bits.push({
        line,
        high: Number(match[1]),
        low: Number(match[2] ?? match[1]),
        text: match[3]!,
      });
    } else if ((match = MACRO.exec(tidy))) {
      if (prefix !== undefined && prefix !== match[1]) words = new Map();
      prefix = match[1]!;
      if (!interfaces.has(prefix)) interfaces.set(prefix, { words, macros: [] });
      interfaces
        .get(prefix)!
        .macros.push({ line, kind: match[2]!, name: match[3]!, value: match[4]! });
    }
  });
  return [...interfaces].map(([name, each]) => ({
    name,
    line: each.macros[0]!.line,
    base: 0n,
    members: readRegisters(each, report),
  }));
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
