import type { Core } from '../../core/device.js';
import { Driver, type DriverDefinition } from '../../core/driver.js';
import type { PciDevice } from './device.js';
import { pciBus, type PciId } from './id-table.js';

/** Declares a PCI driver. The types of `info` and of the private data are inferred. */
export function definePciDriver<Id extends PciId, Data>(
  definition: DriverDefinition<PciDevice<Core>, Id, Data, keyof PciId>,
): Driver {
  return new Driver(pciBus, definition);
}
