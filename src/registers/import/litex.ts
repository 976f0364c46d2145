// LiteX's csr.csv and csr.json.
import type * as Csv from 'csv-parse/sync';

import { messageOf } from '../../base/errors.js';
import { parseInteger } from '../../base/numbers.js';
import { packageRequire } from '../../installation.js';
import type { Item, MemberItem, RegisterItem, Space } from './description.js';
import { clean, contradiction, Flaw, unlessFlawed, type Report } from './report.js';

/** A line of the CSV, or an entry of the JSON. */
interface Row extends Item {
  readonly kind: string;
  /** An address, or a constant's value; a size; an access. */
  readonly cells: readonly (string | undefined)[];
}

const KINDS = {
  csr_bases: 'csr_base',
  csr_registers: 'csr_register',
  constants: 'constant',
  memories: 'memory_region',
};
const ROW = new RegExp(
  String.raw`^[ \t"]*(?:${Object.values(KINDS).join('|')})[ "]*([,;\t|])`,
  'im',
);

export function isLitexCsv(text: string): boolean {
  return ROW.test(text);
}

export function readLitexCsv(text: string, report: Report): Space[] {
  const { parse } = packageRequire()('csv-parse/sync') as typeof Csv;
  const delimiter = ROW.exec(text)![1]!;
  // Line by line, since LiteX does not quote its constants, whatever they hold.
  const rows = text.split('\n').flatMap((content, index) => {
    if (!/^[ \t"]*[a-z_]+[ "]*[,;\t|]/i.test(content)) return [];
    const line = index + 1;
    report.spend(line, 1);
    let cells = content.split(delimiter);
    try {
      if (content.includes('"')) {
        cells = parse(content, { delimiter, trim: true, relax_quotes: true })[0]!;
      }
    } catch {
      // Its quotes are text, then.
    }
    const [kind = '', name = '', ...rest] = cells.map(clean);
    return { kind: kind.toLowerCase(), name, line, cells: rest };
  });
  return [toSpace(rows, report)];
}

export function readLitexJson(text: string, report: Report): Space[] {
  let data: Record<string, unknown>;
  try {
    data = JSON.parse(text) as typeof data;
  } catch (error) {
    throw report.refusal(undefined, `it is not valid JSON: ${messageOf(error)}`);
  }
  const keys = locateKeys(text);
  const rows = Object.entries(KINDS).flatMap(([section, kind]) =>
    Object.entries(data[section] ?? {}).flatMap(([name, value]: [string, unknown]) => {
      const { addr, base, size, type } = (value ?? {}) as Record<string, unknown>;
      const cells = typeof value === 'object' ? [addr ?? base, size, type] : [value];
      const [line = 1, again] = keys.get(`${section}/${name}`) ?? [];
      const row = { kind, name: clean(name), line, cells: cells.map(toCell) };
      if (again === undefined) return row;
      throw report.refusal(again, contradiction(`${name} is in ${section} twice`).message);
    }),
  );
  return [toSpace(rows, report)];
}

function toCell(value: unknown): string | undefined {
  if (typeof value === 'number') {
    return Number.isSafeInteger(value) ? String(value) : `about ${value}`;
  }
  return typeof value === 'string' ? clean(value) : undefined;
}

/** The lines of each `section/name` in valid JSON, which `JSON.parse` does not keep. */
function locateKeys(text: string): Map<string, number[]> {
  const keys = new Map<string, number[]>();
  let [line, depth, section] = [1, 0, ''];
  for (const [token, key, colon] of text.matchAll(/"([^"\\]*(?:\\.[^"\\]*)*)"([ \t]*:)?|[{}\n]/g)) {
    if (token === '\n') line++;
    else if (key === undefined) depth += token === '{' ? 1 : -1;
    else if (colon && depth === 1) section = key;
    else if (colon && depth === 2) {
      keys.set(`${section}/${key}`, [...(keys.get(`${section}/${key}`) ?? []).slice(0, 1), line]);
    }
  }
  return keys;
}

/** Writing 1 clears an event, whatever the file says. */
export function asPending<R extends Pick<RegisterItem, 'access' | 'fields'>>(
  name: string,
  register: R,
): R {
  if (!/(^|_)ev_pending$/i.test(name)) return register;
  return {
    ...register,
    access: 'w1c',
    fields: register.fields.map((field) => ({ ...field, access: 'w1c' })),
  };
}

function toSpace(rows: readonly Row[], report: Report): Space {
  const ofKind = (kind: string): Row[] => rows.filter((row) => row.kind === kind);
  const setting = (kind: string, name: RegExp): bigint | undefined => {
    const [first, other] = new Set(
      ofKind(kind)
        .filter((row) => name.test(row.name))
        .map((row) => number(row, 0)),
    );
    if (other !== undefined) {
      throw contradiction(
        `it has several values for ${name.source.replace(/^\^|\$$|\(.*\)\?/g, '')}`,
      );
    }
    return first;
  };
  const bits = setting('constant', /^(config_)?csr_data_width$/i);
  const stride = Number(setting('constant', /^config_csr_alignment$/i) ?? 32) / 8;
  const [isLittle, isBig] = ['little', 'big'].map((order) =>
    ofKind('constant').some(({ name }) => name.toLowerCase() === `config_csr_ordering_${order}`),
  );
  if (isLittle && isBig) throw contradiction('it has both word orders');

  const blocks = ofKind('csr_base')
    .flatMap((row) =>
      report.attempt(row, () => ({
        name: row.name,
        line: row.line,
        offset: number(row, 0),
        members: [] as MemberItem[],
      })),
    )
    .sort((a, b) => Number(a.offset - b.offset));
  const byName = new Map(blocks.map((block) => [block.name, block]));
  const loose: MemberItem[] = [];
  const registers = ofKind('csr_register').flatMap((row) =>
    report.attempt(row, () => {
      const [offset, count, access = 'rw'] = [
        number(row, 0),
        Number(number(row, 1)),
        row.cells[2]?.toLowerCase(),
      ];
      if (access !== 'rw' && access !== 'ro' && access !== 'wo') {
        throw new Flaw(`its access, '${access}', is not known`);
      }
      if (bits === undefined && count > 1) {
        throw new Flaw('the file has no config_csr_data_width to say how wide its words are');
      }
      const words = {
        bits: Number(bits ?? 32) as 8 | 32,
        stride,
        order: isLittle ? 'low-first' : 'high-first',
      } as const;
      const register: RegisterItem = {
        name: row.name,
        line: row.line,
        offset,
        access,
        width: count * words.bits,
        fields: [],
        words,
      };
      return { ...asPending(row.name, register), end: offset + BigInt(count * stride) };
    }),
  );
  for (const register of withoutOverlaps(registers, report)) {
    // One block's name may start with another's, so the address decides.
    const [block] = [...register.name.matchAll(/_/g)]
      .flatMap(({ index }) => byName.get(register.name.slice(0, index)) ?? [])
      .filter(({ offset }) => offset <= register.offset)
      .sort((a, b) => Number(b.offset - a.offset));
    if (block) {
      block.members.push({
        ...register,
        name: register.name.slice(block.name.length + 1),
        offset: register.offset - block.offset,
      });
    } else loose.push(register);
  }
  for (const block of blocks) {
    if (block.members.length === 0) {
      report.leaveOut(block, 'it has no registers, and may be a memory');
    }
  }
  return {
    name: 'csr',
    line: 1,
    base: setting('memory_region', /^csr$/i),
    blocks: [...ofKind('csr_base'), ...ofKind('csr_register')].flatMap((row) => {
      const address = unlessFlawed(() => number(row, 0));
      // A register is never lower than its block.
      return address === undefined && row.kind !== 'csr_base' ? [] : { ...row, address };
    }),
    members: [...blocks, ...loose],
  };
}

/** LiteX never puts two registers in one place. */
function withoutOverlaps<R extends RegisterItem & { end: bigint }>(
  registers: readonly R[],
  report: Report,
): R[] {
  const sorted = registers.toSorted((a, b) => Number(a.offset - b.offset));
  const dropped = new Set<R>();
  let furthest: R | undefined;
  for (const each of sorted) {
    if (furthest && each.offset < furthest.end) {
      const isCopy =
        each.name === furthest.name && each.offset === furthest.offset && each.end === furthest.end;
      for (const [one, other] of isCopy
        ? []
        : ([
            [each, furthest],
            [furthest, each],
          ] as const)) {
        if (!dropped.has(one)) {
          report.leaveOut(one, contradiction(`it overlaps ${other.name}`).message);
        }
        dropped.add(one);
      }
    }
    if (!furthest || each.end > furthest.end) furthest = each;
  }
  return sorted.filter((each) => !dropped.has(each));
}

function number({ name, cells }: Row, index: number): bigint {
  // A spreadsheet may have given it decimals.
  const value = parseInteger(cells[index]?.replace(/^(\d+)[.,]0{1,2}$/, '$1') ?? '');
  if (value !== undefined && value >= 0n) return value;
  throw new Flaw(`${name} has '${cells[index] ?? ''}' where a number must be`);
}
