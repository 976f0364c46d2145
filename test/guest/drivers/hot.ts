// Hot loops that an optimiser would love to thin out. exactness.test.ts has the expected trace.
import { definePciDriver } from 'pcidrv';

import { Edu } from '../../../examples/edu.js';

export default definePciDriver({
  name: 'hot',
  ids: [
    { vendor: 0x1234, device: 0x11e8 },
    { vendor: 0x1af4, device: 0x1044 },
  ],
  probe(dev) {
    if (dev.vendorId === 0x1af4) {
      // A virtio device's common configuration takes, and traces, accesses of 8 and 16 bits.
      const bar = dev.mapBar(4).access(dev);
      for (let i = 0; i < 30_000; i++) {
        bar.read8(0x15);
        bar.read16(0x12);
        bar.write8(0x15, 1);
        bar.write8(0x15, 1);
        bar.write16(0x16, 0);
        bar.write16(0x16, 0);
      }
      bar.readBytes(0x12, 2, { width: 8 });
      bar.writeBytes(0x15, Buffer.from([1, 0, 0]));
      return;
    }
    const bar = dev.mapBar(0).access(dev);
    const regs = Edu.attach(bar);
    for (let i = 0; i < 200_000; i++) bar.read32(0x00);
    for (let i = 0; i < 200_000; i++) bar.write32(0x04, 0x5a5a5a5a);
    for (let i = 0; i < 30_000; i++) {
      bar.write32(0x04, i);
      bar.write32(0x04, i);
      bar.read32(0x04);
      regs.status.fields.busy.read();
      bar.write64(0x80, i);
      bar.read64(0x80);
    }
    // Past its registers, edu ignores writes and reads as all ones.
    for (const width of [32, 64] as const) {
      bar.writeBytes(0x100, Buffer.alloc(1000, 7), { width });
      bar.readBytes(0x100, 1000, { width });
    }
  },
});
