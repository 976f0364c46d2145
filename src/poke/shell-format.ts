import { inspect, types } from 'node:util';

import type { Access } from '../core/environment.js';
import { PcidrvError } from '../core/errors.js';
import { hex } from '../core/format.js';
import { AttachedRegister } from '../io/registers/register.js';
import { formatValue } from '../io/trace/text.js';

/** How the shell shows a result. `lastRead` is the latest access that the line made, if a read. */
export function formatResult(value: unknown, lastRead: Access | undefined): string {
  if (types.isNativeError(value)) {
    const hint = value instanceof PcidrvError && value.hint ? `\nhint: ${value.hint}` : '';
    return `${value.name}: ${value.message}${hint}`;
  }
  // Naming a register by itself reads it. One inside another value is not read.
  if (value instanceof AttachedRegister && value.layout.access !== 'wo') {
    try {
      const raw = value.read();
      return `${value.layout.name} = ${formatValue(raw, value.layout.width, value.layout.decode(raw, 'wo'))}`;
    } catch (error) {
      return formatResult(error, undefined);
    }
  }
  if (lastRead && lastRead.value === value) {
    return formatValue(lastRead.value, lastRead.width, lastRead.fields);
  }
  // `stylize` is called for each primitive at any depth. Node accepts it, but its types omit it.
  const options = { stylize: toHex, breakLength: 100 };
  return inspect(value, options);
}

function toHex(text: string, style: string): string {
  return (style === 'number' || style === 'bigint') && /^\d+n?$/.test(text)
    ? text.replace(/\d+/, (digits) => hex(BigInt(digits)))
    : text;
}
