import { UsageError } from '../base/errors.js';
import { isBridge } from '../buses/pci/identity.js';
import { Machine } from '../host/machine.js';
import { listDevices, type HostDevice } from '../host/pci-devices.js';
import { selectDevice } from '../host/selector.js';
import type { QemuOptions } from './options.js';

/** Shows `look` this machine, or QEMU's devices in its place. Only then are transports loaded. */
export async function lookAt(
  options: QemuOptions,
  look: (machine: Machine) => void,
): Promise<void> {
  if (!options.qemu) return look(new Machine());
  await using devices = (await import('./devices.js')).createDevices(options);
  look(await devices.machine());
}

/** Under `--qemu`, a lone device need not be named. */
export function chooseDevice(machine: Machine, name: string | undefined): HostDevice {
  if (name !== undefined) return selectDevice(machine, name);
  const devices = listDevices(machine).filter((device) => !isBridge(device));
  if (devices.length === 1) return devices[0]!;
  const addresses = devices.map(({ address }) => address).join(', ');
  throw new UsageError('EINVAL', `QEMU has ${devices.length} PCI devices that are not bridges`, {
    hint: addresses ? `name one of ${addresses}` : 'give --qemu one, as in --qemu edu',
  });
}
