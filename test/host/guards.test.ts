// What a guest cannot show. test/guest/guards.test.ts has the real thing for the rest.
import { expect, test } from 'vitest';

import { RefusedError } from '../../src/base/errors.js';
import { checkGuards } from '../../src/host/binding/guards.js';
import { Machine } from '../../src/host/machine.js';
import { readDevice } from '../../src/host/pci-devices.js';
import { fixtureTree } from '../support/scratch.js';

const CARD = '0000:03:00.0';

function check(arrange, options = {}, device = {}) {
  const tree = fixtureTree().addDevice(CARD, { driver: 'some', group: 1, ...device });
  arrange(tree, tree.devicePath(CARD));
  const machine = new Machine(tree.root);
  return checkGuards(machine, [readDevice(machine, CARD)], options);
}

const disk = (tree, folder) =>
  tree.addDisk(`${folder}/host0/block`, 'sdb', { major: 8, minor: 16, partitions: ['sdb1'] });
const mounted = (tree, device, source, type = 'ext4') =>
  tree.write(
    '/proc/self/mountinfo',
    `1 0 ${device} / /srv/my\\040data rw shared:1 - ${type} ${source} rw`,
  );

const IN_USE = {
  '/dev/sdb1 is mounted on /srv/my data': (tree, folder) =>
    mounted(disk(tree, folder), '8:17', '/dev/root'),
  '/dev/sdb is mounted on': (tree, folder) =>
    mounted(disk(tree, folder), '0:44', '/dev/sda:/dev/sdb', 'bcachefs'),
  '/dev/sdb1 is part of the mounted btrfs file system 1f': (tree, folder) =>
    disk(tree, folder).write('/sys/fs/btrfs/1f/devices/sdb1', ''),
  '/dev/sdb1 is held by md127': (tree, folder) =>
    disk(tree, folder).write('/sys/class/block/sdb1/holders/md127', ''),
  '/dev/sdb is held by loop0': (tree, folder) =>
    disk(tree, folder).write('/sys/class/block/loop0/loop/backing_file', '/dev/sdb\n'),
  '/dev/nvme0n1 is mounted': (tree) => {
    // Intel VMD: the drive is on a bus of its own, below the device that is asked for.
    tree
      .addDevice('10001:01:00.0', { parent: CARD, group: 2 })
      .addDisk(tree.devicePath('10001:01:00.0'), 'nvme0n1');
    mounted(tree, '259:0', '/dev/nvme0n1');
  },
  '/dev/nvidia1 is open in Xorg (pid 7)': (tree) =>
    tree
      .write(`/proc/driver/nvidia/gpus/${CARD}/information`, 'Model: x\nDevice Minor: \t 1\n')
      .write('/proc/7/comm', 'Xorg\n')
      .link('/proc/7/fd/3', '/dev/nvidia1', 'absolute'),
  'eth0 is a port of Open vSwitch': (tree, folder) =>
    tree.addInterface(folder, 'eth0', { uppers: ['ovs-system'] }),
  'the shared folder data is mounted on /srv': (tree, folder) =>
    mounted(
      tree
        .write(`${folder}/virtio3/device`, '')
        .link('/sys/bus/virtio/drivers/virtiofs/virtio3', `${folder}/virtio3`),
      '0:40',
      'data',
      'virtiofs',
    ),
  'eth0 is up with an IPv6 route': (tree, folder) =>
    tree
      .addInterface(folder, 'eth0')
      .write('/proc/net/ipv6_route', `${'0'.repeat(32)} 00 x x x x x x x eth0`),
};

test.each(Object.entries(IN_USE))('%s: refused, unless forced', async (reason, arrange) => {
  await expect(check(arrange)).rejects.toThrow(reason);
  await expect(check(arrange)).rejects.toThrow(RefusedError);
  expect(await check(arrange, { force: true })).toHaveLength(1);
});

test.each(
  Object.entries({
    'a disk whose name and number only resemble a mounted one': (tree, folder) =>
      mounted(disk(tree, folder), '8:161', '/dev/sdb10'),
    'an interface that is down': (tree, folder) =>
      tree.addInterface(folder, 'eth0', { up: false }).write('/proc/net/route', 'Iface\neth0'),
    'an interface with only its link-local address': (tree, folder) =>
      tree
        .addInterface(folder, 'eth0')
        .write('/proc/net/if_inet6', `fe80${'0'.repeat(28)} 02 40 20 80 eth0`),
    'siblings on pcieport, pci-stub and a variant driver': (tree) =>
      ['pcieport', 'pci-stub', 'mlx5_vfio_pci', undefined].forEach((driver, fn) =>
        tree.addDevice(`0000:03:00.${fn + 1}`, { group: 1, driver }),
      ),
  }),
)('%s is no obstacle', async (_, arrange) => {
  expect(await check(arrange)).toHaveLength(1);
});

test.each([
  [{ class: 0x060400 }, 'is a bridge'],
  [{ files: { virtfn0: '', virtfn1: '' } }, 'has 2 active virtual functions'],
  [{ group: null }, 'has no IOMMU group'],
])('%j is refused even when forced', async (device, reason) => {
  await expect(check(() => {}, { force: true, group: true }, device)).rejects.toThrow(reason);
});

test('a card that calls itself "other bridge" is taken', async () => {
  expect(await check(() => {}, {}, { class: 0x068000 })).toHaveLength(1);
});

test('--force does not take siblings, and --group does not take a bridge', async () => {
  const sibling = (options) => (tree) =>
    tree.addDevice('0000:03:00.1', { group: 1, driver: 'snd_hda_intel', ...options });
  await expect(check(sibling(), { force: true })).rejects.toThrow(
    'with 0000:03:00.1 (snd_hda_intel)',
  );
  expect(await check(sibling(), { group: true })).toHaveLength(2);
  await expect(
    check(sibling({ class: 0x060400, driver: 'shpchp' }), { group: true }),
  ).rejects.toThrow('(shpchp)');
});
