const INTEGER =
  /^(?:0x[\da-f]+(?:_[\da-f]+)*|0b[01]+(?:_[01]+)*|0o[0-7]+(?:_[0-7]+)*|\d+(?:_\d+)*)$/i;
const MAX_LENGTH = 200;

/** A whole number as people type it: `16`, `-3`, `0x10`, `0b1010`, `0o17`, `0xdead_beef`. */
export function parseInteger(text: string): bigint | undefined {
  const trimmed = text.trim();
  const digits = trimmed.replace(/^[+-]/, '');
  if (digits.length > MAX_LENGTH || !INTEGER.test(digits)) return undefined;
  const magnitude = BigInt(digits.replaceAll('_', ''));
  return trimmed.startsWith('-') ? -magnitude : magnitude;
}

/** Rounds up to a multiple. Bit operators would cut the value to 32 bits. */
export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** The addresses from `start` up to, but without, `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}
