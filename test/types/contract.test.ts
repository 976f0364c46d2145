import { expect, test } from 'vitest';

import { typeErrors } from '../support/type-check.js';

test('the types allow and forbid what contract.ts says', () => {
  expect(typeErrors([`${import.meta.dirname}/contract.ts`])).toBe('');
});
