import fc from 'fast-check';
import { expect, test } from 'vitest';

import { parseInteger } from '../../src/base/numbers.js';

test('any base, case and grouping gives the number', () => {
  const bases = fc.constantFrom(['', 10], ['0x', 16], ['0X', 16], ['0b', 2], ['0o', 8]);
  fc.assert(
    fc.property(
      fc.bigInt(0n, 2n ** 64n),
      bases,
      fc.integer({ min: 1, max: 9 }),
      (value, [prefix, base], group) => {
        const digits = value.toString(base).replace(new RegExp(`.{${group}}(?!$)`, 'g'), '$&_');
        expect([
          parseInteger(prefix + digits),
          parseInteger(` -${prefix}${digits.toUpperCase()} `),
        ]).toEqual([value, -value]);
      },
    ),
  );
});

test('a leading zero is still decimal', () => expect(parseInteger('010')).toBe(10n));

test.each(['', '0x', 'ff', '1.0', '1e3', '0b2', '_1', '1_', '1__0', '--1', '9'.repeat(999)])(
  '%j is no integer',
  (text) => {
    expect(parseInteger(text)).toBeUndefined();
  },
);
