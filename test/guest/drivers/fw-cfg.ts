// QEMU's firmware configuration device, which on arm64 is a node of the device tree.
import { definePlatformDriver } from 'pcidrv';

const [DATA, SELECTOR, DMA] = [0x00, 0x08, 0x10];

export default definePlatformDriver({
  name: 'fw-cfg',
  ids: [{ compatible: 'qemu,fw-cfg-mmio' }],
  probe(dev) {
    const regs = dev.mapResource(0).access(dev);
    const signature = Buffer.from(BigUint64Array.of(regs.read64(DMA)).buffer);
    dev.log.info(`${regs.size} bytes, signed ${signature}`);
    regs.write16(SELECTOR, 0);
    dev.log.info(`item 0 is ${Buffer.from(Array.from({ length: 4 }, () => regs.read8(DATA)))}`);
  },
});
