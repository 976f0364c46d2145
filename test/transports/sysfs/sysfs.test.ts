// On a fixture tree, whose files map as a device's do. test/guest/sysfs.test.ts has real devices.
import { readFileSync } from 'node:fs';

import { openDevice } from 'pcidrv';
import { expect, test, vi } from 'vitest';

import { cli } from '../../support/cli.js';
import { fixtureTree } from '../../support/scratch.js';

const CARD = '0000:03:00.0';

function machine(options = {}, command = 0) {
  const config = Buffer.alloc(256).fill(command, 4, 5);
  const tree = fixtureTree().addDevice(CARD, {
    group: null,
    ...options,
    files: { config, resource0: Buffer.alloc(4096, 0xab) },
  });
  vi.stubEnv('PCIDRV_ROOT', tree.root);
  return Object.assign(tree, {
    command: () => readFileSync(tree.path(`${tree.devicePath(CARD)}/config`)).readUInt16LE(4),
  });
}

test('DMA, interrupts, bus mastering and reset are refused, with the reason', async () => {
  const tree = machine();
  await using dev = await openDevice(CARD, { via: 'sysfs' });
  for (const call of [
    () => dev.allocDma(1),
    () => dev.createDmaPool(64),
    () => dev.allocIrqVectors(),
    () => dev.setMaster(),
    () => dev.config.write32(4, 6),
    () => dev.reset(),
  ]) {
    expect(call).toThrow(
      expect.objectContaining({
        code: 'ENOTSUP',
        message: expect.stringContaining('through sysfs'),
      }),
    );
  }
  dev.config.write16(4, 2);
  expect(tree.command()).toBe(0x402);
});

test('beside a kernel driver it writes only with force, and leaves bus mastering on', async () => {
  const tree = machine({ driver: 'nvme' }, 6);
  for (const force of [false, true]) {
    await using dev = await openDevice(CARD, { via: 'sysfs', force });
    dev.enableMemory();
    const bar = dev.mapBar(0).access(dev);
    for (const write of [
      () => bar.write32(0, 1),
      () => bar.writeBytes(8, Buffer.alloc(8)),
      () => dev.config.write8(0x3c, 1),
    ]) {
      if (force) write();
      else expect(write).toThrow("may only be read: the kernel's nvme driver has it");
    }
    expect(bar.read32(0)).toBe(force ? 1 : 0xabababab);
  }
  expect(tree.command()).toBe(6);
});

test.each([
  [{}, 'read bar0 0', 0, ''],
  [{ driver: 'vfio-pci', group: 0 }, 'write bar0 0 1', 0, ''],
  [{ class: 0x060400, driver: 'pcieport' }, 'read config 4', 0, ''],
  [{ class: 0x060400 }, 'write config 4 0 --force', 3, 'it is a bridge'],
  [{ driver: 'nvme' }, 'read config 0x80', 0, ''],
  [{ driver: 'nvme' }, 'read bar0 0', 1, '--via sysfs reaches the registers'],
  [{ driver: 'nvme' }, 'write bar0 0 1 --via sysfs', 3, 'pass --force to write anyway'],
  [{}, 'write config 0x14 0', 3, 'would move a BAR'],
  [{}, 'write config 0x14 0 --force', 0, ''],
  [{}, 'read bar0 0 --via vfio', 1, 'has no IOMMU group'],
  [{}, 'read bar0 0 --via usb', 2, 'vfio, sysfs'],
  [{}, 'read bar0 0 --vf-token x', 2, 'is a UUID'],
])('on %j, %s exits %i', async (device, line, status, message) => {
  const [command, ...rest] = line.split(' ');
  const result = await cli(machine(device, 2), [command, CARD, ...rest]);
  expect(result).toMatchObject({ status, stderr: message && expect.stringContaining(message) });
});

test('reading config space changes nothing', async () => {
  const tree = machine();
  await cli(tree, ['read', CARD, 'config', '0', '--count', '64']);
  expect(tree.command()).toBe(0);
});
