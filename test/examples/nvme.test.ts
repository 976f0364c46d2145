import { openDevice } from 'pcidrv';
import { expect, onTestFinished, test, vi } from 'vitest';

import { Controller } from '../../examples/nvme/controller.js';
import { Namespace } from '../../examples/nvme/namespace.js';
import { oldDrive } from '../support/nvme-model.js';

test.each([
  ['polled', 0xffffffff],
  ['msix', 0],
])('%s, on a drive of NVMe 1.0, with more reads than tags', async (completion, mask) => {
  const { device, regs } = oldDrive();
  await using dev = await openDevice(device);
  const disk = await Namespace.first(dev, await Controller.start(dev, completion));
  expect([disk.id, disk.blockCount, disk.blockSize, regs.interruptMask.value]).toEqual([
    3,
    100,
    4096,
    mask,
  ]);

  const buffers = Array.from({ length: 50 }, () => dev.allocDma(4096).access(dev));
  await Promise.all(buffers.map((buffer, block) => disk.read(block, buffer)));
  expect(buffers.map((buffer) => buffer.read8(4095))).toEqual([...buffers.keys()]);
});

test('a flush may take nearly 30 seconds', async () => {
  const drive = oldDrive();
  await using dev = await openDevice(drive.device);
  const disk = await Namespace.first(dev, await Controller.start(dev, 'msix'));
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const flushed = disk.flush();
  await vi.advanceTimersByTimeAsync(29_000);
  drive.finishFlush();
  await vi.advanceTimersByTimeAsync(10);
  await expect(flushed).resolves.toBeUndefined();
  await expect(Promise.all([disk.flush(), vi.advanceTimersByTimeAsync(31_000)])).rejects.toThrow(
    'within 30000 ms',
  );
  vi.useRealTimers();
});
