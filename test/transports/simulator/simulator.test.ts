import { defineRegisters, DeviceGoneError } from 'pcidrv';
import { runDriver, SimulatedDevice } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { driverOf, ID, plainDevice, probing } from '../../support/simulation.js';

test('an access may cover part of a register, or several', async () => {
  const device = new SimulatedDevice(ID);
  const regs = device
    .addBar(0, 2 ** 40)
    .attach(
      defineRegisters({
        low: { offset: 0, width: 16, access: 'ro' },
        high: { offset: 2, width: 16 },
        fifo: { offset: 4 },
      }),
    );
  const [queue, written] = [[5, 6], []];
  regs.low.value = 0x1122;
  regs.high.onWrite((value) => written.push(value));
  regs.fifo.onRead(() => queue.shift());
  await probing((dev) => {
    const bar = dev.mapBar(0).access(dev);
    bar.write32(0, 0xaabbccdd);
    bar.write8(3, 0xee);
    expect([
      bar.read32(0),
      bar.read8(1),
      bar.read32(4),
      bar.read32(4),
      bar.read32(2 ** 39),
    ]).toEqual([0xeebb1122, 0x11, 5, 6, 0]);
  }, device);
  expect(written).toEqual([0xaabb, 0xeebb]);
});

test('the IOMMU records each fault, and moves nothing of a transfer that overruns', () =>
  probing((dev, device) => {
    const buffer = dev.allocDma(4096, { direction: 'from-device' }).access(dev);
    const write = (length) => device.dmaWrite(buffer.iova, Buffer.alloc(length, 1));
    expect(write(1)).toBe(false);
    dev.setMaster();
    expect([write(4097), device.dmaRead(buffer.iova, 1), buffer.read8(0)]).toEqual([
      false,
      undefined,
      0,
    ]);
    expect(device.dmaFaults.map(({ reason }) => reason)).toEqual([
      'bus mastering is off',
      'it is not mapped',
      'it is mapped from-device only',
    ]);
  }));

test.each([
  [true, 'reached'],
  [false, DeviceGoneError.name],
])('unplugging with orderly: %s', async (orderly, expected) => {
  let outcome;
  const unbind = (dev) => {
    try {
      outcome = dev.config.read16(0) && 'reached';
    } catch (error) {
      outcome = error.name;
    }
  };
  const device = plainDevice();
  await using run = await runDriver(
    driverOf({ probe: (dev) => dev.log.info('probe'), unbind }),
    device,
  );
  await device.unplug({ orderly });
  expect(outcome).toBe(expected);
  await run.plug(device);
  expect(run.log).toHaveLength(2);
});

test('a device that matches nothing is an error, not a test that passes', async () => {
  await expect(runDriver(driverOf({ probe() {} }), plainDevice({ vendor: 1 }))).rejects.toThrow(
    'no simulated device matches test',
  );
});
