import { expect, test } from 'vitest';

import { start } from '../support/cli.js';

test.each([
  ['buffers', 'dev.allocDma(8)'],
  ['blocks', 'pool.alloc()'],
  ['pools', 'dev.createDmaPool(8).access(dev).alloc()'],
  ['BARs', 'dev.mapBar(0)'],
])('endless %s end in an error, and then in a clean teardown', async (_, take) => {
  const input = `import { openDevice } from 'pcidrv'; import { SimulatedDevice } from 'pcidrv/testing';
    const device = new SimulatedDevice({ vendor: 1, device: 2 }); device.addBar(0, 16);
    const dev = await openDevice(device); dev.setDmaMask(64);
    const pool = dev.createDmaPool(8).access(dev);
    try { for (;;) ${take}; } catch (error) { console.log(error.message); }
    await dev.close();`;
  const args = ['--max-old-space-size=64', '--input-type=module'];
  expect(await start(process.execPath, args, { input }).done).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Node's heap is nearly full"),
  });
});
