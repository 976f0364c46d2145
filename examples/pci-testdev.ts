// A driver for QEMU's pci-testdev, which counts the writes that match what a test asks for.
//
//   pcidrv run examples/pci-testdev.ts --once --qemu pci-testdev
import { definePciDriver } from 'pcidrv';

// The header of BAR0: docs/specs/pci-testdev in QEMU.
const TEST = 0x0;
const OFFSET = 0x4;
const DATA = 0x8;
const COUNT = 0xc;

export default definePciDriver({
  name: 'pci-testdev',
  ids: [{ vendor: 0x1b36, device: 0x0005, info: { test: 0 } }],

  probe(dev, { test }) {
    dev.enableMemory();
    const regs = dev.mapBar(0, { minSize: 0x10 });
    const bar = regs.access(dev);

    bar.write8(TEST, test);
    bar.write8(bar.read32(OFFSET), bar.read8(DATA));
    dev.log.info(`data-match count: ${bar.read32(COUNT)}`);
    return { regs, test };
  },

  unbind(dev, { regs, test }) {
    regs.access(dev).write8(TEST, test); // Selecting a test zeroes its count.
  },
});
