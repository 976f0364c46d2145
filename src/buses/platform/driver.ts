import type { Bus } from '../../core/bus.js';
import type { Core } from '../../core/device.js';
import { Driver, type DriverDefinition } from '../../core/driver.js';
import type { PlatformDevice } from './device.js';

/**
 * One entry of a platform driver's id table. It needs one field, and all that it has must match.
 */
export interface PlatformId {
  /** An ACPI hardware or compatible id, as in `PNP0103`. */
  readonly acpi?: string;
  /** A device-tree `compatible` string. */
  readonly compatible?: string;
  /** The device's name in sysfs, with or without its instance number. */
  readonly name?: string;
  /** Given to `probe` for the devices that this entry matches. */
  readonly info?: unknown;
}

/** @internal What can be known of a platform device without touching it. */
export interface PlatformIdentity {
  readonly name: string;
  readonly acpi: readonly string[];
  readonly compatible: readonly string[];
}

const KEYS = ['acpi', 'compatible', 'name'] as const;

/** @internal */
export const platformBus: Bus<PlatformId> = {
  name: 'platform',
  idKeys: KEYS,
  checkId(id) {
    const given = KEYS.filter((key) => key in id);
    if (given.length > 0 && given.every((key) => typeof id[key] === 'string' && id[key] !== '')) {
      return;
    }
    throw new RangeError(`it needs a string in one of ${KEYS.join(', ')}`);
  },
  describeId: (id) => KEYS.flatMap((key) => (id[key] ? `${key} ${id[key]}` : [])).join(' '),
};

/** @internal */
export function matchesPlatformId(id: PlatformId, device: PlatformIdentity): boolean {
  const names = [device.name, device.name.replace(/(\.\d+(\.auto)?|:[\da-f]{2,})$/, '')];
  return (
    (id.acpi === undefined || device.acpi.includes(id.acpi.toUpperCase())) &&
    (id.compatible === undefined || device.compatible.includes(id.compatible)) &&
    (id.name === undefined || names.includes(id.name))
  );
}

/** Declares a driver for platform devices, which have no IOMMU, DMA or interrupts here. */
export function definePlatformDriver<Id extends PlatformId, Data>(
  definition: DriverDefinition<PlatformDevice<Core>, Id, Data, keyof PlatformId>,
): Driver {
  return new Driver(platformBus, definition);
}
