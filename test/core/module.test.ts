import { setTimeout as sleep } from 'node:timers/promises';

import { defineModule, definePciDriver } from 'pcidrv';
import { runDriver } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { resolveParameters } from '../../src/core/parameters.js';
import { driverOf, ID, plainDevice, tracked, withCode } from '../support/simulation.js';

const logging = (events) =>
  driverOf({ probe: () => void events.push('probe'), unbind: () => events.push('unbind') });

test("init's result is disposed after the drivers", async () => {
  const events = [];
  const module = defineModule({
    name: 'm',
    init: (m) => (m.register(logging(events)), tracked(events, m.name)),
  });
  await (await runDriver(module, plainDevice())).stop();
  expect(events).toEqual(['probe', 'unbind', 'm']);
});

test('disposing a registration unbinds; only then can the driver be registered again', async () => {
  const events = [];
  const driver = logging(events);
  let context, registration;
  const run = await runDriver(
    defineModule({ name: 'm', init: (m) => void (registration = (context = m).register(driver)) }),
    plainDevice(),
  );
  expect(() => context.register(driver)).toThrow(withCode('EEXIST'));
  await registration[Symbol.asyncDispose]();
  expect(events).toEqual(['probe', 'unbind']);
  context.register(driver);
  await expect.poll(() => events).toHaveLength(3);
  await run.stop();
  expect(() => context.register(driver)).toThrow('too late');
});

test.each([
  ['at once', []],
  ['after a probe', ['probe', 'unbind']],
])('an init that fails %s is undone', async (_, expected) => {
  const events = [];
  const init = async (module) => {
    module.register(logging(events));
    while (expected.length > 0 && events.length === 0) await sleep(1);
    throw new Error('no');
  };
  await expect(runDriver(defineModule({ name: 'm', init }), plainDevice())).rejects.toThrow('no');
  expect(events).toEqual(expected);
});

const params = {
  count: { type: 'integer', default: 1 },
  gain: { type: 'number' },
  on: { type: 'boolean' },
  label: { type: 'string' },
};
const resolve = (...settings) =>
  resolveParameters(
    [
      { name: 'a', params },
      { name: 'b', params },
    ],
    settings,
  );

test('parameters are read as people type them, for every module or for one', () => {
  expect(
    resolve(['count', '0x1_0'], ['b.gain', '-1.5e1'], ['on', 'Yes'], ['a.label', ' a=b ']),
  ).toEqual([
    { count: 16, gain: undefined, on: true, label: ' a=b ' },
    { count: 16, gain: -15, on: true, label: undefined },
  ]);
});

test.each([
  ['cuont', '1'],
  ['__proto__', '1'],
  ['count', '1.5'],
  ['count', ''],
  ['count', '9007199254740993'],
  ['gain', ''],
  ['gain', 'Infinity'],
  ['on', 'maybe'],
])('%s=%s is refused, with the valid parameters', (key, value) => {
  expect(() => resolve([key, value])).toThrow(
    expect.objectContaining({ hint: expect.stringContaining('count (integer), gain (number)') }),
  );
});

test.each([
  [{ ids: [] }, 'empty id table'],
  [{ ids: [{ vendr: 1 }] }, "unknown key 'vendr'"],
  [{ ids: [{ vendor: '1234' }] }, 'vendor must be an integer'],
  [{ ids: [{ vendor: undefined }] }, 'vendor must be an integer'],
  [{ ids: [{ device: 0x10000 }] }, 'device must be an integer from 0 to 0xffff'],
  [{ ids: Array(4097).fill(ID) }, 'the limit is 4096'],
  [{ remove() {} }, "unknown key 'remove'"],
  [{ name: '' }, 'the name of a driver'],
  [{ probe: undefined }, 'must be a function'],
])('bad definition %# is refused', (change, message) => {
  expect(() => definePciDriver({ name: 'd', ids: [ID], probe() {}, ...change })).toThrow(message);
});

test('the first matching id gives the info', async () => {
  const ids = [
    { ...ID, subvendor: 7, info: 'subsystem' },
    { class: 0x0108ff, classMask: 0xffff00, info: 'class' },
    { vendor: ID.vendor, info: 'vendor' },
  ];
  const devices = [
    { subvendor: 7, class: 0x010802 },
    { class: 0x010802 },
    { class: 0x010602 },
    { vendor: 1 },
  ].map((each) => plainDevice(each));
  await using run = await runDriver(
    driverOf({ ids, probe: (dev, info) => dev.log.info(info) }),
    devices,
  );
  expect(run.log.map(({ message }) => message)).toEqual(['subsystem', 'class', 'vendor']);
});
