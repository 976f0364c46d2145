import { expect, test } from 'vitest';

import { devices, DRIVERS, messages, useGuest } from './support/guest.js';

const guest = useGuest([
  ...devices(
    'edu,addr=04.0,multifunction=on',
    'edu,addr=04.1',
    'pci-testdev,membar=8G',
    'nvme',
    'e1000e',
  ),
  '--append=hugepages=4',
]);

test('one group, huge pages, a pool, an 8 GiB BAR, MSI-X, reset and extended capabilities', async () => {
  const log = messages(
    await guest.sh(`pcidrv run ${DRIVERS}/resources.ts --once --firmware-path .`),
  );
  expect(log.filter((line) => line.endsWith('ok'))).toEqual([
    'edu ok',
    'edu ok',
    'testdev ok',
    'nvme ok',
    'e1000e ok',
  ]);
  // The two functions share one address space.
  expect(new Set(log.filter((line) => line.startsWith('iova'))).size).toBe(2);
  expect(await guest.sh('grep HugePages_Free /proc/meminfo')).toMatch(/ 4$/);
  expect([await guest.placement('00:04.0'), await guest.placement('00:04.1')]).toEqual([
    'none (null)',
    'none (null)',
  ]);
});

test('list and info agree with lspci on every device', async () => {
  const list = JSON.parse(await guest.sh('modprobe e1000e; pcidrv list --json'));
  const records = (await guest.sh('lspci -Dvmmnnk'))
    .split('\n\n')
    .map((block) => Object.fromEntries(block.split('\n').map((line) => line.split(':\t'))));
  const id = (text = '[0000]') => text.slice(-5, -1);
  expect(list.map(({ address }) => address)).toEqual(records.map(({ Slot }) => Slot));

  const infos = (
    await guest.sh(list.map(({ address }) => `pcidrv info ${address} --json; echo ---`).join(';'))
  ).split('---');
  for (const [index, record] of records.entries()) {
    expect(list[index]).toMatchObject({
      vendor: id(record.Vendor),
      device: id(record.Device),
      subvendor: id(record.SVendor),
      subdevice: id(record.SDevice),
      class: id(record.Class) + (record.ProgIf ?? '00'),
      revision: record.Rev ?? '00',
      driver: record.Driver ?? null,
      iommuGroup: Number(record.IOMMUGroup),
    });
    expect(record.Device).toContain(list[index].deviceName ?? 'Device');

    const info = JSON.parse(infos[index]);
    const verbose = await guest.sh(`lspci -vv -s ${record.Slot}`);
    const bars = [
      ...verbose.matchAll(
        /Region (\d): (Memory|I\/O ports) at ([\da-f]+).*\[size=(\d+)([KMG]?)\]/g,
      ),
    ];
    expect(info).toMatchObject(list[index]);
    expect(
      info.bars.map(({ index, type, address, size }) => [index, type, BigInt(address), size]),
    ).toEqual(
      bars.map(([, bar, type, address, size, unit]) => [
        Number(bar),
        type === 'Memory' ? 'memory' : 'io',
        BigInt(`0x${address}`),
        size * 1024 ** ' KMG'.indexOf(unit || ' '),
      ]),
    );
    expect(info.capabilities.map(({ offset }) => offset)).toEqual(
      [...verbose.matchAll(/Capabilities: \[([\da-f]+)/g)].map(([, at]) => parseInt(at, 16)),
    );
    expect(info.interrupts).toEqual({
      pin: /Interrupt: pin ([A-D])/.exec(verbose)?.[1] ?? null,
      msi: Number(/MSI: .*Count=\d+\/(\d+)/.exec(verbose)?.[1] ?? 0),
      msix: Number(/MSI-X: .*Count=(\d+)/.exec(verbose)?.[1] ?? 0),
    });
    const [, speed, width] = /LnkSta:\s+Speed ([\d.]+)GT\/s.*Width x(\d+)/.exec(verbose) ?? [];
    expect(info.link && [parseFloat(info.link.speed), info.link.width]).toEqual(
      speed ? [Number(speed), Number(width)] : null,
    );
  }
});
