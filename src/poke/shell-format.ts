import { inspect, types } from 'node:util';

import { PcidrvError } from '../base/errors.js';
import { hex } from '../base/format.js';
import type { Access } from '../core/environment.js';
import { formatValue } from '../io/trace/text.js';
import { AttachedRegister } from '../registers/register.js';

/** How the shell shows a result. `lastRead` is the latest access that the line made, if a read. */
export function formatResult(value: unknown, lastRead: Access | undefined): string {
  if (types.isNativeError(value)) {
    const hint = value instanceof PcidrvError && value.hint ? `\nhint: ${value.hint}` : '';
    return `${value.name}: ${value.message}${hint}`;
  }
  // Naming a register by itself reads it. One inside another value is not read.
  if (value instanceof AttachedRegister && value.layout.access !== 'wo') {
    if (value.layout.hasReadEffect) {
      return `${value.name} is not read, since that has side effects; call its read()`;
    }
    try {
      const raw = value.read();
      return `${value.name} = ${formatValue(raw, value.layout.width, value.layout.decode(raw, 'wo'))}`;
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
