import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

import { parseAddress } from '../../src/buses/pci/address.js';
import { Machine } from '../../src/host/machine.js';
import { PciIds } from '../../src/host/pci-ids.js';
import { selectDevice } from '../../src/host/selector.js';
import { fixtureTree } from '../support/scratch.js';

const hex = (value, digits) => value.toString(16).padStart(digits, '0');

describe('addresses', () => {
  test('every spelling gives the canonical one', () => {
    const property = fc.property(
      fc.nat(0xfffff),
      fc.nat(255),
      fc.nat(31),
      fc.nat(7),
      (domain, bus, slot, fn) => {
        const canonical = `${hex(domain, 4)}:${hex(bus, 2)}:${hex(slot, 2)}.${fn}`;
        for (const text of [
          canonical,
          canonical.toUpperCase(),
          ` ${hex(domain, 1)}:${hex(bus, 1)}:${hex(slot, 1)}.${fn}\n`,
        ]) {
          expect(parseAddress(text)).toEqual({ address: canonical, hasDomain: true });
        }
        expect(parseAddress(canonical.slice(-7))).toEqual({
          address: `0000:${canonical.slice(-7)}`,
          hasDomain: false,
        });
      },
    );
    fc.assert(property);
  });

  test('whatever parses is safe in a path', () => {
    const property = fc.property(
      fc.stringMatching(/^[0-9aF/.]{0,5}:?[0-9a/]{0,3}:[0-3a]{0,2}\.[0-9/]{0,2}$/),
      (text) => {
        expect(parseAddress(text)?.address ?? '0000:00:00.0').toMatch(
          /^[\da-f]{4,8}:[\da-f]{2}:[01][\da-f]\.[0-7]$/,
        );
      },
    );
    fc.assert(property, { numRuns: 2000 });
  });
});

describe('selecting a device', () => {
  function select(text) {
    const tree = fixtureTree()
      .addDevice('0000:00:0a.0', { vendor: 0x8086, device: 0x100e })
      .addDevice('0000:80:05.0')
      .addDevice('10001:80:05.0', { parent: '0000:80:05.0' })
      .addDevice('10001:81:00.0', { vendor: 1 });
    tree.addInterface(`${tree.devicePath('0000:00:0a.0')}/virtio0`, 'eth1');
    tree.addDisk(`${tree.devicePath('10001:80:05.0')}/nvme/nvme0`, 'nvme0n1', {
      partitions: ['nvme0n1p1'],
    });
    tree
      .addDisk(`${tree.devicePath('10001:81:00.0')}/nvme/nvme2`, 'nvme1c2n1')
      .addDisk('/sys/devices/virtual/nvme-subsystem', 'nvme1n1');
    tree.write('/dev/nvme0n1', '').link('/dev/disk/by-id/fast', '/dev/nvme0n1');
    return selectDevice(new Machine(tree.root), text).address;
  }

  test.each([
    ...[
      '00:0A.0',
      '8086:100E',
      '0x8086:0x100e',
      'eth1',
      '/sys/bus/pci/devices/0000:00:0a.0/',
      '/sys/class/net/eth1',
    ].map((text) => [text, '0000:00:0a.0']),
    ...['10001:80:05.0', 'nvme0n1', 'nvme0n1p1', '/dev/disk/by-id/fast'].map((text) => [
      text,
      '10001:80:05.0',
    ]),
    ...['81:00.0', 'nvme1n1'].map((text) => [text, '10001:81:00.0']),
  ])('%s is %s', (text, address) => expect(select(text)).toBe(address));

  test.each([
    ['1234:11e8', /ambiguous.*0000:80:05\.0.*10001:80:05\.0/],
    ['80:05.0', 'ambiguous'],
    ['00:09.0', 'no such device: 0000:00:09.0'],
    ...['00:20.0', '00:0a', '', '..', '../net/eth1', '/etc'].map((text) => [
      text,
      'is not a PCI address',
    ]),
  ])('%j is refused', (text, message) => expect(() => select(text)).toThrow(message));
});

test('pci.ids gives each name under its own parent, however the file was saved', () => {
  const name = fc.stringMatching(/^[A-Za-zé[][\w é\]#]{0,12}[a-z]$/);
  const children = fc.dictionary(fc.constantFrom('0', '1', '2'), name);
  const block = fc.dictionary(fc.constantFrom('0', '1', '2', '3'), fc.tuple(name, children));
  const property = fc.property(
    block,
    block,
    fc.constantFrom('\n', '\r\n'),
    fc.constantFrom('', '\uFEFF'),
    fc.nat(3),
    fc.nat(2),
    (vendors, classes, end, mark, parent, child) => {
      const lines = (table, prefix, digits) =>
        Object.entries(table).flatMap(([id, [title, entries]]) => [
          `${prefix}${hex(+id, digits)}  ${title}`,
          '# 0001  a comment',
          ...Object.entries(entries).flatMap(([key, text]) => [
            `\t${hex(+key, digits)}  ${text}`,
            `\t\t${hex(child, digits)} 0001  deeper`,
          ]),
        ]);
      const ids = new PciIds(
        Buffer.from(mark + [...lines(vendors, '', 4), ...lines(classes, 'C ', 2)].join(end)),
      );
      expect(
        ids.names({ vendor: parent, device: child, class: (parent << 16) | (child << 8) }),
      ).toEqual({
        vendorName: vendors[parent]?.[0] ?? null,
        deviceName: vendors[parent]?.[1][child] ?? null,
        className: classes[parent]?.[1][child] ?? classes[parent]?.[0] ?? null,
      });
    },
  );
  fc.assert(property);
});
