import { setTimeout as sleep } from 'node:timers/promises';

import { defineModule, openDevice, registrationKey, startDriver } from 'pcidrv';
import { runDriver, sweepFaults } from 'pcidrv/testing';
import { describe, expect, test, vi } from 'vitest';

import { program, start } from '../support/cli.js';
import { fixtureTree, scratch } from '../support/scratch.js';
import { driverOf, plainDevice, tracked, withCode } from '../support/simulation.js';

const Name = registrationKey('name');
const exposing = driverOf({ probe: (dev) => void dev.expose(Name, dev.name) });

describe('openDevice', () => {
  test('the handle is Core until it is closed, and closing twice is harmless', async () => {
    const [device, events] = [plainDevice(), []];
    const dev = await openDevice(device);
    await sleep(1);
    dev.setMaster();
    const bar = dev.mapBar(0).access(dev);
    dev.manage(tracked(events, 'managed'));
    await expect(openDevice(device)).rejects.toThrow(withCode('EBUSY'));
    await Promise.all([dev.close(), dev[Symbol.asyncDispose]()]);
    expect([events, dev.signal.aborted]).toEqual([['managed'], true]);
    expect(await dev.ended()).toEqual({ reason: 'closed' });
    expect(() => bar.read32(0)).toThrow('revoked');
    expect(() => dev.setMaster()).toThrow('no longer bound');
    await (await openDevice(device)).close();
  });

  test('it ends by itself when the device is asked for', async () => {
    const device = plainDevice();
    await using dev = await openDevice(device);
    await device.unplug({ orderly: true });
    expect(await dev.ended()).toEqual({ reason: 'requested' });
    expect(dev.signal.reason.message).toBe('0000:00:04.0 is being torn down: it was unplugged');
  });

  test('a lost device throws at the access, and not again at close', async () => {
    await using dev = await openDevice(plainDevice());
    const bar = dev.mapBar(0).access(dev);
    dev.config.write16(4, 0);
    expect(() => bar.read32(0)).toThrow('is gone');
    expect(await dev.ended()).toEqual({ reason: 'gone', error: withCode('ENODEV') });
  });

  test('a failed task is logged, ends it, and rejects the close', async () => {
    const [log, error] = [[], new Error('broke')];
    const dev = await openDevice(plainDevice(), { onLog: (record) => log.push(record) });
    dev.spawn(() => Promise.reject(error));
    expect(await dev.ended()).toEqual({ reason: 'failed', error });
    await expect(dev.close()).rejects.toBe(error);
    expect(log).toEqual([
      { level: 'error', source: 'pcidrv 0000:00:04.0', message: 'a task failed: broke' },
    ]);
  });

  test.each([
    [['nvme0n1'], 'is in use: /dev/nvme0n1 is mounted on /home'],
    [['00:09.0'], 'no such device'],
    [['timer'], 'needs one PCI device, not timer'],
    [[7], '7 is not a device'],
    [['00:05.0', { forse: true }], "unknown key 'forse'"],
    [['00:05.0', { firmwarePath: ['/no/such'] }], 'is not a folder'],
  ])('%j is refused, and leaves no listener', async (args, message) => {
    const tree = fixtureTree()
      .addDevice('0000:00:05.0', { driver: 'nvme' })
      .write('/sys/bus/platform/devices/timer/modalias', '')
      .write('/proc/self/mountinfo', '1 0 259:0 / /home rw - ext4 /dev/nvme0n1 rw');
    vi.stubEnv('PCIDRV_ROOT', tree.addDisk(tree.devicePath('0000:00:05.0'), 'nvme0n1').root);
    const listeners = process.listenerCount('exit');
    await expect(openDevice(...args)).rejects.toThrow(message);
    expect(process.listenerCount('exit')).toBe(listeners);
  });
});

describe('startDriver', () => {
  test('it takes parameters and firmware, and ends with its last device', async () => {
    const [devices, log] = [[plainDevice(), plainDevice()], []];
    const module = defineModule({
      name: 'm',
      params: { file: { type: 'string' } },
      init(m) {
        const probe = async (dev) => dev.log.info(String(await dev.requestFirmware(m.params.file)));
        m.register(driverOf({ probe }));
        return tracked(log, 'unloaded');
      },
    });
    const run = await startDriver(module, devices, {
      params: { file: 'f' },
      firmwarePath: [scratch({ f: 'image' })],
      onLog: ({ message }) => log.push(message),
    });
    await devices[0].unplug({ orderly: true });
    expect(log).toEqual(['image', 'image']);
    await devices[1].unplug({ orderly: true });
    expect(await run.ended()).toEqual({ reason: 'requested' });
    expect(log.at(-1)).toBe('unloaded');
  });

  test.each([
    ['is gone', (dev) => (dev.config.write16(4, 0), dev.mapBar(0).access(dev).read32(0))],
    ['no good', () => Promise.reject(new Error('no good'))],
  ])('a probe that fails with "%s" rejects, and frees the device', async (message, probe) => {
    const device = plainDevice();
    await expect(startDriver(driverOf({ probe }), device)).rejects.toThrow(message);
    await (await openDevice(device)).close();
  });

  test('a driver with no device is an error', async () => {
    await expect(startDriver(exposing)).rejects.toThrow('was given no device');
  });
});

describe.each([startDriver, runDriver])('get, under $name', (begin) => {
  test('with several devices it needs one, by name or as it was given', async () => {
    const devices = [plainDevice(), plainDevice()];
    await using run = await begin(exposing, devices);
    expect(() => run.get(Name)).toThrow('exposed by 0000:00:04.0 and 0000:00:05.0');
    expect([run.get(Name, devices[0]), run.get(Name, '00:05.0')]).toEqual([
      '0000:00:04.0',
      '0000:00:05.0',
    ]);
    expect(() => run.get(Name, '00:06.0')).toThrow(withCode('ENOENT'));
    expect(() => run.get(registrationKey('name'))).toThrow(
      expect.objectContaining({ hint: expect.stringContaining('same name is not the same') }),
    );
    await devices[0].unplug({ orderly: true });
    expect(() => run.get(Name, devices[0])).toThrow('has been revoked');
    expect(run.get(Name)).toBe('0000:00:05.0');
  });

  test('it ends before unbind, or when unregistered, and disposes nothing', async () => {
    const events = [];
    const driver = driverOf({
      async probe(dev) {
        await dev.expose(Name, 'first').unregister();
        dev.expose(Name, tracked(events, 'disposed'));
        expect(() => dev.expose(Name, 'again')).toThrow(withCode('EEXIST'));
        expect(() => dev.expose('name', 1)).toThrow('needs a key');
      },
      unbind: () => expect(() => run.get(Name)).toThrow(withCode('ENXIO')),
    });
    const run = await begin(driver, plainDevice());
    expect(run.get(Name)).toBeTypeOf('object');
    await run.stop();
    expect(events).toEqual([]);
  });
});

test('the sweep refuses a device that it cannot unplug', async () => {
  await expect(sweepFaults(exposing, () => '00:04.0')).rejects.toThrow("cannot unplug '00:04.0'");
});

describe('in a plain program', () => {
  const OPEN = `async function main() {
    const dev = await openDevice(new SimulatedDevice({ vendor: 1, device: 2 }));
    dev.manage({ [Symbol.dispose]: () => console.log('released') });
    console.log(['SIGINT', 'SIGTERM', 'uncaughtException', 'unhandledRejection'].map((name) => process.listenerCount(name)).join(''));
  } main();`;
  const CJS = `const { openDevice } = require('pcidrv'); const { SimulatedDevice } = require('pcidrv/testing'); ${OPEN}`;

  test.each([
    [
      'module',
      `import { openDevice } from 'pcidrv'; import { SimulatedDevice } from 'pcidrv/testing'; ${OPEN}`,
    ],
    ['commonjs', CJS],
    ['commonjs', `new (require('worker_threads').Worker)(${JSON.stringify(CJS)}, { eval: true });`],
  ])('%s, case %#: a device that is never closed is torn down at the end', async (type, source) => {
    expect(await program(fixtureTree(), source, type)).toMatchObject({
      status: 0,
      stdout: '0000\nreleased\n',
      stderr: '',
    });
  });

  test('importing loads no addon, and nothing that starts programs', async () => {
    const source = `require('pcidrv');
      console.log([...Object.keys(require.cache), ...process.moduleLoadList].filter((name) => /\\.node$|child_process|node_modules/.test(name)))`;
    expect((await program(fixtureTree(), source, 'commonjs')).stdout).toBe('[]\n');
  });
});

test('a device and its resources say why they cannot be posted, while bytes are copied', async () => {
  await using dev = await openDevice(plainDevice());
  const [bar, pool] = [dev.mapBar(0), dev.createDmaPool(64).access(dev)];
  const buffer = dev.allocDma(4).access(dev);
  for (const value of [dev, dev.config, bar, bar.access(dev), buffer, pool, pool.alloc()]) {
    expect(() => structuredClone({ value })).toThrow('stay in the thread that opened it');
  }
  structuredClone(buffer.bytes).fill(1);
  expect(buffer.read32(0)).toBe(0);
});

test('pcidrv/register lets node run a TypeScript program', async () => {
  const source =
    "import { poll } from 'pcidrv'; enum A { B = 7 } await using _ = null; console.log(A.B, typeof poll);";
  const args = ['--import', 'pcidrv/register', `${scratch({ 'p.ts': source })}/p.ts`];
  expect(await start(process.execPath, args, { input: '' }).done).toMatchObject({
    stdout: '7 function\n',
    stderr: '',
  });
});

test.each(['force', 'group'])(
  '%s must be a boolean, since any text would be true',
  async (name) => {
    await expect(openDevice('03:00.0', { [name]: 'false' })).rejects.toThrow(
      `${name} must be true or false`,
    );
  },
);
