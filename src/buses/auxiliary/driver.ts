import { show } from '../../base/format.js';
import type { Bus } from '../../core/bus.js';
import type { Core } from '../../core/device.js';
import { Driver, type DriverDefinition } from '../../core/driver.js';
import type { AuxiliaryDevice } from './device.js';

/** One entry of an auxiliary driver's id table. */
export interface AuxiliaryId {
  /** The parent's module and the child's name, as in `nic.port`. */
  readonly name: string;
  /** Given to `probe` for the devices that this entry matches. */
  readonly info?: unknown;
}

/** @internal */
export const auxiliaryBus: Bus<AuxiliaryId> = {
  name: 'auxiliary',
  idKeys: ['name'],
  checkId({ name }) {
    if (typeof name === 'string' && /.\../.test(name)) return;
    throw new RangeError(`name must be 'module.child', as in 'nic.port', not ${show(name)}`);
  },
  describeId: ({ name }) => name,
};

/** Declares a driver for the child devices that other drivers register. */
export function defineAuxiliaryDriver<Id extends AuxiliaryId, Data>(
  definition: DriverDefinition<AuxiliaryDevice<Core>, Id, Data, keyof AuxiliaryId>,
): Driver {
  return new Driver(auxiliaryBus, definition);
}
