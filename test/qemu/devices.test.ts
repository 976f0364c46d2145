import { expect, test } from 'vitest';

import { planDevices } from '../../src/qemu/devices.js';

const plan = (specs, options) => planDevices(specs, { newDisk: () => '/a,b', ...options });
const values = ({ args }) => args.filter((arg) => !arg.startsWith('-'));

test('devices take slots in order, around those that place themselves', () => {
  const specs = [
    'edu',
    'edu,addr=5',
    'nvme,serial=a,,addr=9',
    'edu,bus=port',
    'usb-kbd',
    'nvme,drive=mine',
    'usb-ehci',
  ];
  expect(values(plan(specs, { taken: [8] }))).toEqual([
    'edu,addr=04.0',
    'edu,addr=5',
    'if=none,id=pcidrv-disk2,format=raw,cache=unsafe,file=/a,,b',
    'nvme,serial=a,,addr=9,addr=06.0,drive=pcidrv-disk2',
    'edu,bus=port',
    'usb-kbd',
    'nvme,drive=mine,addr=07.0,serial=pcidrv5',
    'usb-ehci,addr=09.0',
  ]);
});

test.each([
  ['virtio-blk-pci', 'drive'],
  ['ide-hd', 'drive'],
  ['e1000e', 'netdev'],
  ['ivshmem-plain', 'memdev'],
])('%s gets a %s of its own, unless it names one', (model, property) => {
  const { specs } = plan([model, model, `${model},${property}=mine`]);
  const ids = specs.map(({ properties }) => properties.get(property));
  expect([new Set(ids).size, ids.every(Boolean), ids[2]]).toEqual([3, true, 'mine']);
});

test.each([
  ['virtio-rng-pci', ',disable-legacy=on,iommu_platform=on'],
  ['virtio-rng-pci,disable-legacy=on', ',iommu_platform=on'],
  ['virtio-rng-pci-non-transitional', ',iommu_platform=on'],
  ['virtio-rng-pci-transitional', ''],
  ['virtio-rng-pci,disable-legacy=off', ''],
  ['virtio-rng-pci,iommu_platform=off', ''],
])('%s is given "%s", or else a warning', (spec, added) => {
  const { specs, warnings } = plan([spec], { translatesVirtio: true });
  expect([specs[0].text, warnings.length]).toEqual([`${spec},addr=04.0${added}`, added ? 0 : 1]);
  expect(plan([spec])).toMatchObject({
    specs: [{ text: `${spec},addr=04.0` }],
    warnings: [expect.stringContaining('bypasses the IOMMU')],
  });
});
