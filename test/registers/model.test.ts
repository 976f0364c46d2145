// Blocks, words and side effects, with the simulator on the device's side.
import fc from 'fast-check';
import { defineRegisters } from 'pcidrv';
import { expect, test } from 'vitest';

import { plainDevice, probing } from '../support/simulation.js';

/** Returns the accesses to the BAR. */
async function using(declarations, use) {
  const [map, device] = [defineRegisters(declarations), plainDevice()];
  const region = device.addBar(2, 0x1000);
  const model = region.attach(map);
  const run = await probing(
    (dev) => void use(map.attach(dev.mapBar(2).access(dev)), model, region),
    device,
  );
  return run.accesses.filter((each) => each.region === 'bar2');
}

test('arrays of blocks nest and interleave, start from reset, and are named in traces', async () => {
  const queue = { offset: 0x40, count: 2, stride: 4, reset: 7, description: 'A queue' };
  const accesses = await using(
    {
      port: {
        offset: 0x100,
        count: 4,
        stride: 8,
        registers: { id: { offset: 0 }, tx: { offset: 0x80, registers: { queue } } },
      },
    },
    (regs, model) => {
      const register = regs.port.at(2).tx.queue.at(1);
      expect([register.read(), register.description]).toEqual([7, 'A queue']);
      regs.port.at(3).id.write(5);
      expect(model.port.at(3).id.value).toBe(5);
      expect(() => regs.port.at(4)).toThrow(RangeError);
    },
  );
  expect(accesses).toMatchObject([
    { offset: 0x1d4, register: 'port[2].tx.queue[1]' },
    { offset: 0x118, register: 'port[3].id' },
  ]);
});

test('a value over any words is written by rising address, and reads back', async () => {
  const shape = fc.constantFrom([8, 1], [8, 4], [16, 2], [16, 4], [32, 4], [32, 8]);
  await fc.assert(
    fc.asyncProperty(
      shape,
      fc.boolean(),
      fc.array(fc.nat(255), { minLength: 1, maxLength: 9 }),
      async ([bits, stride], isHighFirst, parts) => {
        const width = bits * parts.length;
        const big = (isHighFirst ? parts : parts.toReversed()).reduce(
          (all, part) => (all << BigInt(bits)) | BigInt(part),
          0n,
        );
        const value = width > 32 ? big : Number(big);
        const words = { bits, stride, order: isHighFirst ? 'high-first' : 'low-first' };
        const accesses = await using({ wide: { offset: 8, width, words } }, ({ wide }, model) => {
          wide.write(value);
          expect([wide.read(), model.wide.value]).toEqual([value, value]);
          expect(() => wide.write(1n << BigInt(width))).toThrow(RangeError);
        });
        expect(accesses.filter(({ op }) => op === 'write')).toMatchObject(
          parts.map((part, index) => ({
            offset: 8 + index * stride,
            value: part,
            width: Math.min(8 * stride, 32),
          })),
        );
      },
    ),
    { numRuns: 40 },
  );
});

test('update never changes a bit that was not named', async () => {
  const mode = fc.constantFrom('rw', 'ro', 'w1c', 'w1s', 'w1t', 'w0c', 'w0s', 'w0t');
  await fc.assert(
    fc.asyncProperty(
      fc.array(mode, { maxLength: 15 }),
      fc.nat(),
      fc.nat(3),
      async (modes, held, value) => {
        const others = modes.map((access, index) => [
          `f${index}`,
          { bits: [2 * index + 3, 2 * index + 2], access },
        ]);
        const fields = { named: { bits: [1, 0] }, ...Object.fromEntries(others) };
        await using({ r: { offset: 0, reset: held, fields } }, ({ r }, model) => {
          r.update({ named: value });
          expect(model.r.value).toBe((held & ~3) | value);
        });
      },
    ),
    { numRuns: 50 },
  );
});

test('each kind of write has its effect', async () => {
  const results = {
    w1c: 0b1000,
    w1s: 0b1110,
    w1t: 0b1010,
    w0c: 0b0100,
    w0s: 0b1101,
    w0t: 0b0101,
    wc: 0,
    ws: 0b1111,
  };
  for (const [access, result] of Object.entries(results)) {
    await using(
      { r: { offset: 0, reset: 0b1100, fields: { f: { bits: [3, 0], access } } } },
      ({ r }) => {
        r.write({ f: 0b0110 });
        expect(r.read(), access).toBe(result);
      },
    );
  }
});

test('update is refused, before any access, where it would destroy something', async () => {
  const go = { bit: 0 };
  const accesses = await using(
    {
      status: { offset: 0, reset: 3, fields: { go, done: { bit: 1, readEffect: 'clear' } } },
      counter: { offset: 4, fields: { go, count: { bits: [7, 1], access: 'wc' } } },
    },
    ({ status, counter }) => {
      expect(() => status.update({ go: true })).toThrow('reading it has side effects');
      expect(() => counter.update({ go: true })).toThrow('bits that were not named');
      expect([status.read(), status.read()]).toEqual([3, 1]);
    },
  );
  expect(accesses).toHaveLength(2);
});

test('fields may overlap and be wide, if they say so', async () => {
  const fields = { all: { bits: [63, 0], bigint: true, overlaps: true }, low: { bits: [7, 0] } };
  const accesses = await using({ r: { offset: 0, width: 64, fields } }, ({ r }) => {
    r.write({ all: 2n ** 63n });
    r.update({ low: 9 });
    expect(r.readFields()).toEqual({ all: 2n ** 63n + 9n, low: 9 });
    expect(() => r.write({ all: 1n, low: 2 })).toThrow('they disagree');
  });
  expect(accesses[0].fields).toEqual({ all: '0x8000000000000000', low: 0 });
});
