/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export { AsyncRevocable } from './core/async-revocable.js';
export type { Bound, Core, Device, Normal } from './core/device.js';
export type { Devres } from './core/devres.js';
export type { Driver } from './core/driver.js';
export {
  ContextError,
  DeviceGoneError,
  PcidrvError,
  RevokedError,
  TimeoutError,
} from './core/errors.js';
export type { Guard } from './core/gate.js';
export type { Log } from './core/log.js';
export { defineModule, type Module, type ModuleContext } from './core/module.js';
export { RevocableMutex } from './core/revocable-mutex.js';
export { Revocable } from './core/revocable.js';
export type { Registration } from './core/scope.js';

export type { Bar } from './io/bar.js';
export { poll } from './io/poll.js';
export { defineRegisters, type RegisterMap, type Registers } from './io/registers/map.js';

export type { ConfigSpace } from './pci/config-space.js';
export type { PciDevice } from './pci/device.js';
export type { DmaBuffer } from './pci/dma/buffer.js';
export type { DmaBlock, DmaPool } from './pci/dma/pool.js';
export { definePciDriver } from './pci/driver.js';
export type { PciId } from './pci/id-table.js';
export type { IrqType } from './pci/irq-vectors.js';
export type { Irq } from './pci/irq.js';

export type { AuxiliaryDevice } from './auxiliary/device.js';
export { defineAuxiliaryDriver } from './auxiliary/driver.js';
export { registrationKey, type RegistrationKey } from './auxiliary/key.js';
export { registerAuxiliaryDevice } from './auxiliary/registration.js';

export type { PlatformDevice } from './platform/device.js';
export { definePlatformDriver } from './platform/driver.js';

export type { MiscFile } from './misc/definition.js';
export { registerMiscDevice } from './misc/registration.js';
