import { definePciDriver } from 'pcidrv';
import { runDriver, SimulatedDevice } from 'pcidrv/testing';
import { expect } from 'vitest';

export const ID = { vendor: 0x1234, device: 0x5678 };

/** A device whose BAR0 is plain memory. */
export function plainDevice(options = {}) {
  const device = new SimulatedDevice({ ...ID, irqs: { msix: 4, msi: 2, intx: 1 }, ...options });
  device.addBar(0, 0x1000);
  return device;
}

export function driverOf(callbacks, name = 'test') {
  return definePciDriver({ name, ids: [ID], ...callbacks });
}

/** Runs `probe` on a device and tears down. Returns the run. */
export async function probing(probe, device = plainDevice()) {
  const run = await runDriver(driverOf({ probe: (dev) => probe(dev, device) }), device);
  await run.stop();
  return run;
}

/** A disposable that adds `name` to `events`. */
export function tracked(events, name) {
  return { [Symbol.dispose]: () => void events.push(name) };
}

export function withCode(code) {
  return expect.objectContaining({ code });
}
