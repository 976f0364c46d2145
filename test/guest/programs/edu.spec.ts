// One test file for a model and for a card. library.test.ts runs it under vitest, in a guest.
import '../support/in-guest.js';

import { definePciDriver, registrationKey } from 'pcidrv';
import { runDriver, SimulatedDevice } from 'pcidrv/testing';
import { expect, test } from 'vitest';

const ID = { vendor: 0x1234, device: 0x11e8 };
const Version = registrationKey('version');
const driver = definePciDriver({
  name: 'edu',
  ids: [ID],
  probe(dev) {
    const bar = dev.mapBar(0).access(dev);
    dev.expose(Version, () => bar.read32(0));
  },
});

const model = new SimulatedDevice(ID);
model.addBar(0, 4096).writeBytes(0, Buffer.from([0xed, 0, 0, 1]));

test.each([model, '1234:11e8'])('the version is 1.0', async (device) => {
  await using run = await runDriver(driver, device);
  expect(run.get(Version)()).toBe(0x010000ed);
  expect(run.accesses.at(-1)).toMatchObject({ region: 'bar0', value: 0x010000ed });
});
