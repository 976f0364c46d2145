// What the conformance suite's three devices cannot show.
import { execFileSync } from 'node:child_process';

import {
  definePciDriver,
  openDevice,
  poll,
  qemuDevice,
  registrationKey,
  startDriver,
} from 'pcidrv';
import { runDriver, sweepFaults } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import edu, { Edu } from '../../../examples/edu.js';
import { Controller } from '../../../examples/nvme/controller.js';
import { Namespace } from '../../../examples/nvme/namespace.js';
import testdev from '../../../examples/pci-testdev.js';
import { plainDevice } from '../../support/simulation.js';

const SOON = { timeout: 20_000 };
const Handle = registrationKey('handle');
const handing = (setUp = () => {}) =>
  definePciDriver({
    name: 'any',
    ids: [{}],
    probe: (dev) => void (setUp(dev), dev.expose(Handle, dev)),
  });

test(
  'each endpoint that QEMU lists has its BARs mapped, or gives a reason',
  { timeout: 300_000 },
  async () => {
    const help = execFileSync('qemu-system-x86_64', ['-device', 'help'], { encoding: 'utf8' });
    const models = [...help.matchAll(/^name "(.*?)", bus PCI/gm)].map(([, model]) => model);
    const opened = [];
    const attempt = async (model) => {
      try {
        await using dev = await openDevice(qemuDevice(model));
        for (const index of [0, 1, 2, 3, 4, 5].filter((each) => dev.barSize(each) > 0)) {
          expect(dev.mapBar(index).access(dev).size).toBe(dev.barSize(index));
        }
        opened.push(model);
      } catch (error) {
        expect(error.message, model).toMatch(/^QEMU .* as it started\n {2}qemu: .{20}|is a bridge/);
      }
    };
    const queue = models.values();
    await Promise.all(
      [1, 2].map(async () => {
        for (const model of queue) await attempt(model);
      }),
    );
    expect(opened).toEqual(
      expect.arrayContaining([
        'e1000e',
        'ich9-ahci',
        'qemu-xhci',
        'virtio-blk-pci',
        'virtio-net-pci',
        'VGA',
        'usb-ehci',
      ]),
    );
    expect(opened.length).toBeGreaterThan(80);
  },
);

test('a 64-bit BAR of 8 GiB, extended config space, and BARs that the driver cannot move', async () => {
  const [big, nic] = [qemuDevice('pci-testdev,membar=8G'), qemuDevice('e1000e')];
  await using run = await startDriver(handing(), [big, nic]);
  const [first, second] = [run.get(Handle, big), run.get(Handle, nic)];
  expect(first.mapBar(2).access(first).size).toBe(2 ** 33);
  expect([second.config.size, second.config.findExtendedCapability(3)]).toEqual([4096, 0x140]);

  const bar = second.mapBar(0).access(second);
  const status = bar.read32(8);
  second.config.write32(0x10, 0xffffffff);
  expect([second.config.read32(0x10), bar.read32(8), status & 2]).toEqual([0xfffe0000, status, 2]);
});

test.each([
  ['a root port', ['pcie-root-port,id=p,chassis=1', 'edu,bus=p']],
  [
    'a switch',
    [
      'pcie-root-port,id=r,chassis=1',
      'x3130-upstream,id=u,bus=r',
      'xio3130-downstream,id=p,bus=u,chassis=2',
      'edu,bus=p',
    ],
  ],
  ['a PCI bridge', ['pci-bridge,id=p,chassis_nr=1', 'edu,bus=p,addr=3']],
  ['a bridge from PCI Express', ['pcie-pci-bridge,id=p', 'edu,bus=p,addr=3']],
])('behind %s, DMA and both kinds of interrupt work', async (_, specs) => {
  for (const intx of [false, true]) {
    await using run = await runDriver(
      edu,
      specs.map((spec) => qemuDevice(spec)),
      { params: { intx } },
    );
    expect(run.log.at(-1).message).toBe('DMA round trip: 2048 bytes match');
  }
});

test('two devices on one INTx line each get their own interrupts, and have memory of their own', async () => {
  const devices = [qemuDevice('edu,addr=4'), qemuDevice('edu,addr=8')];
  const log = [];
  const setUp = (dev) => (dev.setMaster(), dev.allocIrqVectors({ types: ['intx'] }));
  await using run = await startDriver(handing(setUp), devices, { onLog: (line) => log.push(line) });
  const [a, b] = devices.map((device) => {
    const dev = run.get(Handle, device);
    const regs = Edu.attach(dev.mapBar(0).access(dev));
    return { dev, regs, irq: dev.requestIrq(0, () => regs.irqAcknowledge.write(1)).access(dev) };
  });
  for (const raising of [[a], [b], [a, b]]) {
    for (const { regs } of raising) regs.irqRaise.write(1);
    for (const { irq } of raising) expect(await irq.wait(SOON)).toBe(1);
  }
  await expect(a.irq.wait({ timeout: 20 })).rejects.toThrow('did not come');

  const buffer = a.dev.allocDma(16).access(a.dev);
  buffer.bytes.fill(1);
  b.regs.dmaSource.write(0x40000);
  b.regs.dmaDestination.write(buffer.iova);
  b.regs.dmaCount.write(16);
  b.regs.dmaCommand.write({ run: true, direction: 'toMemory' });
  await expect.poll(() => log.length).toBe(1);
  expect(log[0]).toMatchObject({
    source: 'any 0000:00:08.0',
    message: expect.stringMatching(/0x1000\b/),
  });
  expect(buffer.read8(0)).toBe(1);
});

test('a reset clears the device, and keeps its BARs, bus mastering and vectors', async () => {
  await using dev = await openDevice(qemuDevice('nvme'));
  const bar = dev.mapBar(0).access(dev);
  const disk = await Namespace.first(dev, await Controller.start(dev, 'msix'));
  const [out, back] = [dev.allocDma(2 ** 20).access(dev), dev.allocDma(2 ** 20).access(dev)];
  out.bytes.fill('pcidrv');
  await disk.write(7, out);
  await disk.read(7, back);
  expect(back.bytes.equals(out.bytes)).toBe(true);

  expect(bar.read32(0x14) & 1).toBe(1);
  dev.reset();
  const control = dev.config.read16(dev.config.findCapability(0x11) + 2);
  expect([
    bar.read32(0x14) & 1,
    bar.read32(8) >> 16,
    dev.config.read16(4) & 6,
    control >> 15,
  ]).toEqual([0, 1, 6, 1]);
});

test('each of many MSI-X vectors reaches its own handler', async () => {
  await using dev = await openDevice(qemuDevice('e1000e'));
  const bar = dev.mapBar(0).access(dev);
  dev.setMaster();
  expect(dev.allocIrqVectors({ max: 64 })).toEqual({ type: 'msix', count: 5 });
  const irqs = [0, 1, 2, 3].map((vector) => dev.requestIrq(vector).access(dev));
  // IVAR sends the four queues' causes to vectors 3 to 0; IMS unmasks them; ICS raises one.
  bar.write32(0xe4, 0x89ab);
  bar.write32(0xd0, 0xf << 20);
  for (const queue of [0, 1, 2, 3]) {
    bar.write32(0xc8, 1 << (20 + queue));
    expect(await irqs[3 - queue].wait(SOON)).toBeGreaterThan(0);
  }
});

test('a virtio device reaches its ring through the IOMMU', async () => {
  await using dev = await openDevice(qemuDevice('virtio-rng-pci'));
  const bar = dev.mapBar(4).access(dev);
  const ring = dev.allocDma(4096).access(dev);
  dev.setMaster();
  bar.write32(0x08, 1);
  bar.write32(0x0c, 3); // VERSION_1 and ACCESS_PLATFORM.
  bar.write8(0x14, 0x0b);
  [0, 0x100, 0x200].forEach((at, index) => bar.write64LoHi(0x20 + 8 * index, ring.iova + at));
  bar.write16(0x1c, 1);
  bar.write8(0x14, 0x0f);
  ring.write64(0, ring.iova + 0x800);
  ring.write32(8, 16);
  ring.write16(12, 2);
  ring.write16(0x102, 1);
  bar.write16(0x3000, 0);
  await poll(() => ring.read16(0x202), Boolean, SOON);
  expect([dev.deviceId, ring.read64(0x800) !== 0n]).toEqual([0x1044, true]);
});

test('DMA memory has a limit', async () => {
  await using dev = await openDevice(qemuDevice('edu'));
  dev.setDmaMask(64);
  for (const _ of [1, 2, 3]) dev.allocDma(2 ** 31);
  expect(() => dev.allocDma(2 ** 31)).toThrow("QEMU's 8 GiB of DMA memory");
});

test('it mixes with the simulator, takes hot-plugs, and can be swept', async () => {
  const model = plainDevice();
  await using run = await runDriver(handing(), [model, qemuDevice('edu')]);
  const late = qemuDevice('pci-testdev');
  await run.plug(late);
  expect([run.get(Handle, model).name, run.get(Handle, late).name]).toEqual([
    '0000:00:05.0',
    '0000:00:06.0',
  ]);
  const { runs, findings } = await sweepFaults(testdev, () => qemuDevice('pci-testdev'), {
    timeout: 20_000,
  });
  expect([runs > 10, findings]).toEqual([true, []]);
});
