import { defineAuxiliaryDriver, registerAuxiliaryDevice, registrationKey } from 'pcidrv';
import { runDriver } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { driverOf, plainDevice, tracked, withCode } from '../../support/simulation.js';

const Port = registrationKey('port');
const childOf = (callbacks) =>
  defineAuxiliaryDriver({ name: 'port', ids: [{ name: 'nic.port' }], ...callbacks });
const run = (probe, child) =>
  runDriver([driverOf({ probe }, 'nic'), childOf(child)], plainDevice());

test("a child probes during its parent's probe, with its data and a Bound parent", async () => {
  const events = [];
  const parent = async (dev) => {
    const registration = await registerAuxiliaryDevice(dev, {
      name: 'port',
      id: 3,
      key: Port,
      data: tracked(events, 'data'),
    });
    events.push('registered');
    await registration.unregister();
    events.push('unregistered');
  };
  await using _ = await run(parent, {
    probe(dev) {
      expect([dev.name, dev.id, dev.parent.bus, dev.parent.config.read16(0)]).toEqual([
        'nic.port.3',
        3,
        'pci',
        0x1234,
      ]);
      expect(() => dev.parent.setMaster()).toThrow('needs a Core handle');
      expect(() => dev.registrationData(registrationKey('port'))).toThrow(withCode('EINVAL'));
      expect(() => dev.ref().parent).toThrow('Normal');
      events.push('probe');
    },
    unbind: (dev) => events.push(dev.registrationData(Port) && 'unbind'),
  });
  expect(events).toEqual(['probe', 'registered', 'unbind', 'data', 'unregistered']);
});

test('a duplicate is EEXIST and disposes its data; no data is ENOENT', async () => {
  const events = [];
  const parent = async (dev) => {
    await registerAuxiliaryDevice(dev, { name: 'port', id: 0 });
    await expect(
      registerAuxiliaryDevice(dev, {
        name: 'port',
        id: 0,
        key: Port,
        data: tracked(events, 'duplicate'),
      }),
    ).rejects.toThrow(withCode('EEXIST'));
  };
  await using _ = await run(parent, {
    probe: (dev) => void expect(() => dev.registrationData(Port)).toThrow(withCode('ENOENT')),
  });
  expect(events).toEqual(['duplicate']);
});

test("a child's failed probe is reported, and the parent stays bound", async () => {
  let parent;
  const drivers = [
    driverOf(
      { probe: (dev) => registerAuxiliaryDevice((parent = dev), { name: 'port', id: 0 }) },
      'nic',
    ),
    childOf({ probe: () => JSON.parse('') }),
  ];
  await using running = await runDriver(drivers);
  await expect(running.plug(plainDevice())).rejects.toThrow(SyntaxError);
  expect([running.failures.map(({ source }) => source), parent.signal.aborted]).toEqual([
    ['port nic.port.0'],
    false,
  ]);
});
