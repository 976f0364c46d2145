import fc from 'fast-check';
import { defineRegisters } from 'pcidrv';
import { SimulatedDevice } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { ID, plainDevice, probing } from '../../support/simulation.js';

test('a driver finds every capability that was added, in order and with its body', () => {
  const entry = fc.record({
    id: fc.constantFrom(0x09, 0x0b),
    body: fc.uint8Array({ maxLength: 18 }),
    isExtended: fc.boolean(),
  });
  const property = fc.asyncProperty(fc.array(entry, { maxLength: 8 }), async (entries) => {
    const device = plainDevice();
    const added = entries.map((each) => ({
      ...each,
      offset: device[each.isExtended ? 'addExtendedCapability' : 'addCapability'](
        each.id,
        each.body,
      ),
    }));
    await probing(({ config }) => {
      const offsets = (isExtended) =>
        added.flatMap((each) =>
          each.id === 9 && each.isExtended === isExtended ? each.offset : [],
        );
      for (const { offset } of added) config.write16(offset, 0xffff);
      expect(config.findCapabilities(9)).toEqual(offsets(false));
      expect(config.findExtendedCapabilities(9)).toEqual(offsets(true));
      expect([config.findCapability(0x05), config.findCapability(0x11)]).toEqual([0x40, 0x50]);
      for (const { offset, body, isExtended } of added) {
        expect(body.map((_, at) => config.read8(offset + (isExtended ? 4 : 2) + at))).toEqual(body);
      }
    }, device);
  });
  return fc.assert(property, { numRuns: 50 });
});

test.each([
  [[0x05, Buffer.alloc(12)], "is the simulator's own: ask for it with the irqs option"],
  [[9, Buffer.alloc(4), { offset: 0x4c }], "would overlap the simulator's MSI capability, at 0x40"],
  [[9, Buffer.alloc(4), { offset: 0x58 }], "would overlap the simulator's MSI-X capability"],
  [[9, Buffer.alloc(4), { offset: 0x3c }], 'from 0x40 to 0xfc'],
  [[9, Buffer.alloc(4), { offset: 0x82 }], 'a multiple of 4'],
  [[9, Buffer.alloc(200)], 'no room for the 202 bytes'],
  [[9, [1, 2]], 'must be a Buffer'],
])('addCapability, case %#, is refused', (args, message) => {
  expect(() => plainDevice().addCapability(...args)).toThrow(message);
});

test('extended capabilities start at 0x100, and have a version', () => {
  const device = plainDevice();
  const add = (options) => device.addExtendedCapability(3, Buffer.alloc(8), options);
  expect(() => add({ offset: 0x200 })).toThrow('must be at 0x100');
  expect([add({ version: 2 }), add({ offset: 0x800 })]).toEqual([0x100, 0x800]);
  return probing(({ config }) => {
    expect([config.size, ...config.extendedCapabilities()]).toEqual([
      4096,
      { id: 3, offset: 0x100, version: 2 },
      { id: 3, offset: 0x800, version: 1 },
    ]);
  }, device);
});

test("a region's bytes are preloaded and read across pages, without being accesses", () => {
  const device = new SimulatedDevice(ID);
  const region = device.addBar(0, 2 ** 16);
  const { fixed } = region.attach(defineRegisters({ fixed: { offset: 4096, access: 'ro' } }));
  fixed.onWrite(expect.unreachable);
  const image = Buffer.from(Array.from({ length: 9000 }, (_, index) => index % 251));
  region.writeBytes(4093, image);
  expect(fixed.value).toBe(0x06050403);
  expect(() => region.readBytes(2 ** 16 - 1, 2)).toThrow('out of bounds');
  return probing((dev) => {
    const bar = dev.mapBar(0).access(dev);
    expect(bar.readBytes(4093, 9000)).toEqual(image);
    bar.write16(0x7ffe, 0x0201);
    expect([...region.readBytes(0x7ffd, 5)]).toEqual([0, 1, 2, 0, 0]);
  }, device);
});
