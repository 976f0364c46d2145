// One pci-testdev, shared by two child devices on the auxiliary bus.
//
//   pcidrv run examples/auxiliary.ts --once --qemu pci-testdev
import {
  defineAuxiliaryDriver,
  defineModule,
  definePciDriver,
  registerAuxiliaryDevice,
  registrationKey,
  type Bound,
  type PciDevice,
} from 'pcidrv';

/** What the parent offers each child. */
const Port = registrationKey<{ index: number; ring(parent: PciDevice<Bound>): number }>('port');

/** A child's name must be unique, even with several parents. */
let nextId = 0;

const parentDriver = definePciDriver({
  name: 'hub',
  ids: [{ vendor: 0x1b36, device: 0x0005 }],

  async probe(dev) {
    dev.enableMemory();
    const regs = dev.mapBar(0, { minSize: 0x10 });
    regs.access(dev).write8(0x0, 0); // Test 0 counts matching writes.

    const ring = (parent: PciDevice<Bound>): number => {
      const bar = regs.access(parent);
      bar.write8(bar.read32(0x4), bar.read8(0x8));
      return bar.read32(0xc);
    };
    for (const index of [0, 1]) {
      await registerAuxiliaryDevice(dev, {
        name: 'port',
        id: nextId++,
        key: Port,
        data: { index, ring },
      });
    }
  },
});

const portDriver = defineAuxiliaryDriver({
  name: 'port',
  ids: [{ name: 'hub.port' }],

  probe(dev) {
    const { parent } = dev;
    if (parent.bus !== 'pci') throw new Error('a port needs a PCI parent');
    const port = dev.registrationData(Port);
    dev.log.info(`index ${port.index} of ${parent.name}, count ${port.ring(parent)}`);
  },
});

export default defineModule({
  name: 'hub',
  description: 'A PCI parent with two auxiliary children',
  license: 'MIT',
  init(module) {
    module.register(parentDriver);
    module.register(portDriver);
  },
});
