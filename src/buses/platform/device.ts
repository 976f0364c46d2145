import type { Bound, BoundMethods, Normal, NormalDevice } from '../../core/device.js';
import type { Devres } from '../../core/devres.js';
import type { Bar } from '../../io/bar.js';

/** A handle to a platform device. What it may do depends on its context `C`. */
export type PlatformDevice<C extends Normal = Normal> = C extends Bound
  ? BoundPlatformDevice
  : NormalPlatformDevice;

export interface NormalPlatformDevice extends NormalDevice {
  readonly bus: 'platform';
  ref(): NormalPlatformDevice;
}

export interface BoundPlatformDevice
  extends NormalPlatformDevice, BoundMethods<BoundPlatformDevice> {
  /**
   * One of the device's memory ranges, numbered as in its device-tree `reg`, or else in order of
   * address. Fails with `ENOENT` if it is absent, `ENXIO` if the processor cannot reach it, and
   * `EINVAL` if it is under `minSize`.
   */
  mapResource(index: number, options?: { readonly minSize?: number }): Devres<Bar>;
}
