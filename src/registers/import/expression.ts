// IP-XACT's numbers, and the integer part of its SystemVerilog expressions. Nothing is ever run.
import { ones } from '../access.js';
import { Flaw } from './report.js';
import { scaleOf } from './vocabulary.js';

const MAX_LENGTH = 4096;
const MAX_DEPTH = 64;
const MAX_BITS = 4096n;

const TOKEN =
  /\s*(\d*\s*'s?[bodh]\s*[\da-z_?]+|(?:#|0x)[\da-f_]+[kmgt]?|[\w$][\w.]*|\*\*|<<<?|>>>?|[<>=!]=|&&|\|\||\S)/giy;

type Operator = (a: bigint, b: bigint) => bigint | boolean;

/** Loosest first. */
const LEVELS: readonly Readonly<Record<string, Operator>>[] = [
  { '||': (a, b) => a !== 0n || b !== 0n },
  { '&&': (a, b) => a !== 0n && b !== 0n },
  { '|': (a, b) => a | b },
  { '^': (a, b) => a ^ b },
  { '&': (a, b) => a & b },
  { '==': (a, b) => a === b, '!=': (a, b) => a !== b },
  { '<': (a, b) => a < b, '>': (a, b) => a > b, '<=': (a, b) => a <= b, '>=': (a, b) => a >= b },
  { '<<': (a, b) => a << small(b), '>>': (a, b) => a >> small(b) },
  { '+': (a, b) => a + b, '-': (a, b) => a - b },
  { '*': (a, b) => a * b, '/': (a, b) => a / divisor(b), '%': (a, b) => a % divisor(b) },
  { '**': power },
];

const UNARY: Readonly<Record<string, (a: bigint) => bigint>> = {
  '+': (a) => a,
  '-': (a) => -a,
  '~': (a) => ~a,
  '!': (a) => BigInt(a === 0n),
};

const FUNCTIONS: Readonly<Record<string, (...args: bigint[]) => bigint>> = {
  $clog2: (a) => BigInt(a <= 1n ? 0 : (a - 1n).toString(2).length),
  $pow: power,
};

/** `lookUp` gives the value of a parameter. */
export function evaluate(text: string, lookUp: (name: string) => bigint): bigint {
  const fail = (): never => {
    throw new Flaw(`'${text.slice(0, 60)}' is not an expression that can be worked out`);
  };
  if (text.length > MAX_LENGTH) fail();
  const tokens = [...text.matchAll(TOKEN)]
    .map(([, token]) => token!.replace(/^(<<|>>).$/, '$1'))
    .reverse();
  const accept = (token: string): boolean => tokens.at(-1) === token && tokens.pop() !== undefined;
  const expect = (token: string): unknown => accept(token) || fail();
  let depth = 0;

  const conditional = (): bigint => {
    const condition = binary(0);
    if (!accept('?')) return condition;
    const [yes, , no] = [nested(conditional), expect(':'), nested(conditional)];
    return condition === 0n ? no : yes;
  };
  const nested = (parse: () => bigint): bigint => {
    if (++depth > MAX_DEPTH) fail();
    const value = parse();
    depth--;
    return value;
  };
  const binary = (level: number): bigint => {
    const operators = LEVELS[level];
    if (!operators) return operand();
    let value = binary(level + 1);
    while (Object.hasOwn(operators, tokens.at(-1) ?? '')) {
      value = BigInt(operators[tokens.pop()!]!(value, binary(level + 1)));
      if (BigInt.asIntN(Number(MAX_BITS) + 1, value) !== value) throw tooLarge();
    }
    return value;
  };
  const operand = (): bigint => {
    const token = tokens.pop() ?? fail();
    if (Object.hasOwn(UNARY, token)) return UNARY[token]!(nested(operand));
    if (token === '(') return [nested(conditional), expect(')')][0] as bigint;
    if (!accept('(')) return literal(token) ?? (/^[a-z_]/i.test(token) ? lookUp(token) : fail());
    const args = [nested(conditional)];
    while (accept(',')) args.push(nested(conditional));
    expect(')');
    return Object.hasOwn(FUNCTIONS, token) && FUNCTIONS[token]!.length === args.length
      ? FUNCTIONS[token]!(...args)
      : fail();
  };

  const value = conditional();
  return tokens.length === 0 ? value : fail();
}

/** `16`, `4K`, `0x10`, `#10` (hex), `'h10`, `8'b1_0000`, `true`. */
function literal(token: string): bigint | undefined {
  const text = token.replace(/[\s_]/g, '').toLowerCase();
  if (text === 'true' || text === 'false') return BigInt(text === 'true');
  const [, plain, suffix] = /^((?:0x|#)[\da-f]+|\d+)([kmgt])?$/.exec(text) ?? [];
  if (plain && !token.startsWith('_')) return BigInt(plain.replace('#', '0x')) * scaleOf(suffix);
  const [, size, digits] = /^(\d{0,4})'s?(b[01]+|o[0-7]+|d\d+|h[\da-f]+)$/.exec(text) ?? [];
  if (!digits) return undefined;
  const value = BigInt({ b: '0b', o: '0o', d: '', h: '0x' }[digits[0]!]! + digits.slice(1));
  if (size && value > ones(Number(size))) throw new Flaw(`${token} does not fit its own size`);
  return value;
}

function power(base: bigint, exponent: bigint): bigint {
  if (BigInt(base.toString(2).length - 1) * small(exponent) > MAX_BITS) throw tooLarge();
  return base ** exponent;
}

function small(value: bigint): bigint {
  if (value < 0n || value > MAX_BITS) throw tooLarge();
  return value;
}

function divisor(value: bigint): bigint {
  if (value === 0n) throw new Flaw('an expression divides by zero');
  return value;
}

function tooLarge(): Flaw {
  return new Flaw(`an expression goes beyond ${MAX_BITS} bits`);
}
