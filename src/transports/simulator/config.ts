import type { PciIdentity } from '../../buses/pci/identity.js';
import type { IrqType } from '../../buses/pci/irq-vectors.js';
import { defineRegisters } from '../../registers/map.js';
import { SimulatedRegion } from './region.js';

/** PCI Local Bus Specification 3.0, section 6.1; MSI and MSI-X are in 6.8. */
const Header = defineRegisters({
  ids: { offset: 0x00, access: 'ro' },
  command: { offset: 0x04, width: 16 },
  status: { offset: 0x06, width: 16, access: 'ro', fields: { hasCapabilities: { bit: 4 } } },
  classAndRevision: { offset: 0x08, access: 'ro' },
  subsystemIds: { offset: 0x2c, access: 'ro' },
  firstCapability: { offset: 0x34, width: 8, access: 'ro' },
  interruptPin: { offset: 0x3d, width: 8, access: 'ro' },
});

const Capability = defineRegisters({
  header: {
    offset: 0,
    access: 'ro',
    fields: { id: { bits: [7, 0] }, next: { bits: [15, 8] }, control: { bits: [31, 16] } },
  },
});

/** A BAR number that none has: the simulated MSI-X table takes no room from the driver. */
const NO_BAR = 7;

/** The config space of a conventional PCI function with these ids and interrupts. */
export function createConfig(
  identity: PciIdentity,
  irqs: Readonly<Record<IrqType, number>>,
): SimulatedRegion {
  const config = new SimulatedRegion('the config space', 256);
  const header = config.attach(Header);
  header.ids.value = identity.device * 0x10000 + identity.vendor;
  header.classAndRevision.value = identity.class * 0x100 + identity.revision;
  header.subsystemIds.value = identity.subdevice * 0x10000 + identity.subvendor;
  header.interruptPin.value = irqs.intx;

  const prepend = (offset: number, id: number, control: number): void => {
    Object.assign(config.attach(Capability, { offset }).header.fields, {
      id,
      control,
      next: header.firstCapability.value,
    });
    header.firstCapability.value = offset;
    header.status.fields.hasCapabilities = true;
  };
  if (irqs.msix > 0) {
    prepend(0x50, 0x11, irqs.msix - 1);
    config.memory.write(0x54, 4, BigInt(NO_BAR));
  }
  if (irqs.msi > 0) prepend(0x40, 0x05, 0x80 | (Math.log2(irqs.msi) << 1));
  return config;
}
