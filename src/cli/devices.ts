import type { GuardOptions } from '../host/binding/guards.js';
import { Devices } from '../run/devices.js';
import { qemuDevice } from '../transports/qemu/device.js';
import type { QemuOptions } from './options.js';
import { note } from './output.js';

export interface DeviceFlags extends GuardOptions, QemuOptions {
  readonly wait?: boolean;
  readonly watch?: boolean;
}

/** The devices that a command's flags put within its reach. */
export function createDevices({
  qemu,
  qemuArg: args,
  force,
  group,
  wait,
  watch,
}: DeviceFlags): Devices {
  return new Devices({
    qemu: qemu?.map((spec) => qemuDevice(spec, { args })),
    force,
    group,
    wait,
    keep: watch,
    notify: note,
  });
}
