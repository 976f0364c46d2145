import type { Awaitable } from '../base/disposal.js';
import type { Binding } from './binding.js';
import type { DeviceHandle, Level } from './device.js';
import type { Diagnosis, WaitKind } from './scope.js';

/** What the model needs to know of a kind of bus. `Id` is an entry of its drivers' id tables. */
export interface Bus<Id = never> {
  readonly name: string;
  /** The keys that an id may have, apart from `info`. */
  readonly idKeys: readonly string[];
  /** Throws if the values make no sense. */
  checkId(id: Id): void;
  describeId(id: Id): string;
}

/** A device that a bus offers to drivers. Offering it touches no hardware. */
export interface BusDevice<Id = never> {
  readonly bus: Bus<Id>;
  readonly name: string;
  /** The binding that registered this device, if a driver did. */
  readonly parent?: Binding;
  /** Its registration's data, which that disposes even if a probe returns it. */
  readonly data?: unknown;
  matches(id: Id): boolean;
  /** Takes the hardware for one binding. If it throws, it has taken nothing. */
  attach(binding: Binding): Awaitable<Attachment>;
}

/** A bus's side of one binding. */
export interface Attachment {
  createHandle(level: Level): DeviceHandle;
  /** Throws `DeviceGoneError` if that is why a wait has timed out. */
  diagnose?(wait: WaitKind): Diagnosis;
  /** Stops the device from reaching memory. Runs before any resource is revoked. */
  quiesce?(): void;
  /** Closes mappings and descriptors. */
  close?(): void;
  /** Runs after `close`, without a deadline: puts the device back as it was found. */
  giveBack?(): Promise<void>;
}
