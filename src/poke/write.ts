import { UsageError } from '../base/errors.js';
import { parseInteger } from '../base/numbers.js';
import type { AttachedRegister } from '../registers/register.js';
import { asUsage, type Target } from './target.js';

/** Checks a value from the command line, and returns the write that it asks for. */
export function prepareWrite(target: Target, text: string): (register: AttachedRegister) => void {
  const { layout, field, width } = target;
  const number = parseInteger(text);
  if (!field && number !== undefined) {
    if (BigInt.asUintN(width, number) !== number) {
      throw new UsageError('EINVAL', `${text} does not fit in ${width} bits`, {
        hint: 'values are unsigned; --width sets their size',
      });
    }
    return (register) => register.write(width === 64 ? number : Number(number));
  }
  if (!field && !(text.includes('=') && layout.fields.size > 0)) {
    throw new UsageError('EINVAL', `'${text}' is not a value`, {
      hint: 'write it as 0x10, 16, 0b1010 or 0xdead_beef',
    });
  }
  const pairs = field
    ? [[field.path.slice(layout.name.length + 1), text]]
    : text.split(',').map((pair) => pair.split('='));
  const changes = Object.fromEntries(
    pairs.map(([key = '', value = '']) => [key.trim(), parseField(value.trim())]),
  );
  asUsage(() => layout.encode(changes, 'ro'));
  return (register) =>
    layout.access === 'wo' ? register.write(changes) : register.update(changes);
}

function parseField(text: string): number | boolean | string {
  if (text === 'true' || text === 'false') return text === 'true';
  const number = parseInteger(text);
  return number === undefined ? text : Number(number);
}
