import { Devices } from '../run/devices.js';
import { qemuDevice } from '../transports/qemu/device.js';
import type { SourceOptions } from '../transports/source.js';
import type { QemuOptions } from './options.js';
import { note } from './output.js';

export interface DeviceFlags extends QemuOptions, Omit<SourceOptions, 'qemu'> {
  readonly watch?: boolean;
}

/** The devices that a command's flags put within its reach. */
export function createDevices(flags: DeviceFlags): Devices {
  const qemu = flags.qemu?.map((spec) => qemuDevice(spec, { args: flags.qemuArg }));
  return new Devices({ ...flags, qemu, keep: flags.watch, notify: note });
}
