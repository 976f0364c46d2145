import fc from 'fast-check';
import { expect, test } from 'vitest';

import { IovaAllocator } from '../../../src/buses/pci/dma/iova-allocator.js';

const PAGE = 4096;
const PAGES = 64;

test('gives the lowest fit, as a search page by page would', () => {
  const request = fc.record({
    pages: fc.integer({ min: 1, max: 9 }),
    align: fc.constantFrom(1, 1, 2, 8),
    limit: fc.nat(PAGES + 8),
  });
  // Far above 2^32 too, where bit operators would go wrong.
  const property = fc.property(
    fc.constantFrom(0, 2 ** 40),
    fc.nat(PAGES - 4),
    fc.array(fc.oneof(request, fc.nat()), { maxLength: 80, size: 'max' }),
    (base, hole, steps) => {
      const at = (page) => base + page * PAGE;
      const allocator = new IovaAllocator(
        [
          { start: at(hole + 2) + 1, end: at(PAGES) },
          { start: at(0), end: at(hole) + 1 },
        ],
        PAGE,
      );
      const free = Array.from(
        { length: PAGES },
        (_, page) => at(page) > 0 && (page < hole || page > hole + 2),
      );
      const live = [];
      for (const step of steps) {
        if (typeof step === 'number') {
          for (const { first, pages } of live.splice(step % live.length, 1)) {
            allocator.release(at(first), pages * PAGE);
            free.fill(true, first, first + pages);
          }
          continue;
        }
        const { pages, align, limit } = step;
        const first = free.findIndex(
          (_, page) =>
            page % align === 0 &&
            page + pages <= Math.min(limit, PAGES) &&
            free.slice(page, page + pages).every(Boolean),
        );
        expect(allocator.allocate(pages * PAGE, align * PAGE, at(limit))).toBe(
          first < 0 ? undefined : at(first),
        );
        if (first >= 0) live.push({ first, pages });
        if (first >= 0) free.fill(false, first, first + pages);
      }
    },
  );
  fc.assert(property);
});
