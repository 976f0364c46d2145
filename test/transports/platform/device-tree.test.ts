import fc from 'fast-check';
import { expect, test } from 'vitest';

import { readRanges } from '../../../src/host/device-tree.js';
import { Machine } from '../../../src/host/machine.js';
import { addNode, cells, widths } from '../../support/device-tree.js';
import { fixtureTree } from '../../support/scratch.js';

/** The ranges of /bus/dev, with each error as its message. */
function rangesOf(bus, reg) {
  const tree = fixtureTree();
  addNode(tree, '', widths(2, 2));
  addNode(tree, '/bus', bus);
  const node = addNode(tree, '/bus/dev', { reg });
  return readRanges(new Machine(tree.root), node).map((each) => each.message ?? each);
}

test('a range is found again, through whatever buses it was placed behind', () => {
  const number = (max) => fc.bigInt(0n, max);
  const bus = fc.record({
    addressCells: fc.integer({ min: 1, max: 3 }),
    sizeCells: fc.integer({ min: 1, max: 2 }),
    isIdentity: fc.boolean(),
    base: number(2n ** 96n - 1n),
    before: number(0xffffn),
    after: number(0xffffn),
    position: fc.nat(2),
  });
  const property = fc.property(
    number(2n ** 48n),
    fc.bigInt(1n, 0x10000n),
    fc.array(bus, { maxLength: 4 }),
    (start, size, buses) => {
      const tree = fixtureTree();
      // Downwards from the processor, the opposite way to the translation.
      let [path, address, above] = ['', start, { addressCells: 2, sizeCells: 2 }];
      addNode(tree, path, widths(2, 2));
      for (const each of buses) {
        const room = 2n ** BigInt(32 * each.addressCells) - 0x100000n;
        let ranges = [];
        if (!each.isIdentity || address >= room) {
          const before = each.before % (address + 1n);
          const [child, length] = [0x40000n + (each.base % room), before + size + each.after];
          const row = (from, to) => [
            cells(from, each.addressCells),
            cells(to, above.addressCells),
            cells(length, each.sizeCells),
          ];
          // Its neighbours touch it on both sides, and lead elsewhere.
          const rows = [row(child - length, 0xbad), row(child + length, 0xbad)];
          ranges = rows.toSpliced(each.position, 0, row(child, address - before)).flat();
          address = child + before;
        }
        [path, above] = [`${path}/bus`, each];
        addNode(tree, path, { ...widths(each.addressCells, each.sizeCells), ranges });
      }
      const reg = [cells(address, above.addressCells), cells(size, above.sizeCells)];
      expect(readRanges(new Machine(tree.root), addNode(tree, `${path}/dev`, { reg }))).toEqual([
        { start: Number(start), end: Number(start + size) },
      ]);
    },
  );
  fc.assert(property);
});

test('ranges keep the order of reg, and one that is out of reach keeps its place', () => {
  const bus = { ...widths(1, 1), ranges: [0x7e000000, 1, 0, 0x1000] };
  expect(rangesOf(bus, [0x7e000800, 8, 0x7e000ffc, 8, 0x7e000000, 4])).toEqual([
    { start: 0x1_0000_0800, end: 0x1_0000_0808 },
    "address 0x7e000ffc of /bus/dev is not in the processor's memory: none of the ranges of /bus holds 0x7e000ffc to 0x7e001003",
    { start: 0x1_0000_0000, end: 0x1_0000_0004 },
  ]);
});

test('a bus that gives no widths has addresses of two cells and sizes of one', () => {
  expect(rangesOf({ ranges: [] }, [1, 0, 16])).toEqual([{ start: 2 ** 32, end: 2 ** 32 + 16 }]);
});

test("on a PCI bus, an address's space counts and its other flags do not", () => {
  const ranges = [0x01000000, 0, 0, 0, 0x10000, 0, 0x1000, 0x43000000, 0, 0, 0, 0x20000, 0, 0x1000];
  const bus = { ...widths(3, 2), device_type: 'pci\0', ranges };
  expect(rangesOf(bus, [0x82000810, 0, 0x10, 0, 4])).toEqual([{ start: 0x20010, end: 0x20014 }]);
});

test.each([
  ['/bus has no ranges', widths(1, 1), [0x50, 4]],
  ['it has no size', { ...widths(1, 0), ranges: [] }, [0x50]],
  ['0x100000000000000 is too high', { ...widths(2, 1), ranges: [] }, [0x1000000, 0, 4]],
])('an address is out of reach when %s', (reason, bus, reg) => {
  expect(rangesOf(bus, reg)).toEqual([expect.stringContaining(reason)]);
});

test.each([
  ['reg of /bus/dev has 12 bytes, and each entry needs 8', widths(1, 1), [1, 2, 3]],
  ['reg of /bus/dev has 4 bytes, and each entry needs 0', widths(0, 0), [1]],
  ['ranges of /bus has 4 bytes, and each entry needs 16', { ...widths(1, 1), ranges: [0] }, [1, 2]],
])('a malformed tree is named: %s', (message, bus, reg) => {
  expect(() => rangesOf(bus, reg)).toThrow(message);
});
