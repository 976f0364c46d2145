import { basename } from 'node:path';

import { UsageError } from '../base/errors.js';
import { addressesIn, parseAddress } from '../buses/pci/address.js';
import { idText } from '../buses/pci/identity.js';
import type { Machine } from './machine.js';
import { listAddresses, listDevices, readDevice, type HostDevice } from './pci-devices.js';
import { multipathHead } from './uses/block.js';

const ID_PAIR = /^(?:0x)?([\da-f]{4}):(?:0x)?([\da-f]{4})$/i;
const CLASSES = ['net', 'block', 'nvme'];

/** The one PCI device that `text` names: by address, vendor:device, interface, disk or path. */
export function selectDevice(machine: Machine, text: string): HostDevice {
  const addresses = [...new Set(candidates(machine, text.trim()))];
  const devices = addresses.flatMap((address) => readDevice(machine, address) ?? []);
  if (devices.length > 1) {
    const list = devices.map(
      (each) => `${each.address} (${idText(each)}, ${each.driver ?? 'no driver'})`,
    );
    throw new UsageError('EINVAL', `'${text}' is ambiguous: it could be ${list.join(' or ')}`, {
      hint: 'name one by its full address',
    });
  }
  if (devices[0]) return devices[0];

  const name = parseAddress(text)?.address ?? (ID_PAIR.test(text.trim()) ? text : undefined);
  if (name) {
    throw new UsageError('ENODEV', `no such device: ${name}`, {
      hint: 'pcidrv list shows the devices',
    });
  }
  throw new UsageError(
    'EINVAL',
    `'${text}' is not a PCI address, nor the name of a PCI device here`,
    {
      hint: 'name it as 0000:00:04.0, 00:04.0, 1234:11e8, eth1, nvme0n1 or a sysfs path; pcidrv list shows the devices',
    },
  );
}

function candidates(machine: Machine, text: string): string[] {
  const parsed = parseAddress(text);
  if (parsed?.hasDomain) return [parsed.address];
  if (parsed) {
    return listAddresses(machine).filter((each) => each.endsWith(parsed.address.slice(4)));
  }

  const [, vendor, device] = ID_PAIR.exec(text) ?? [];
  if (vendor) {
    const wanted = `${vendor}:${device}`.toLowerCase();
    return listDevices(machine).flatMap((each) => (idText(each) === wanted ? each.address : []));
  }

  if (!text.startsWith('/')) return /^[^/.][^/]*$/.test(text) ? byKernelName(machine, text) : [];
  const path = machine.realPath(text);
  const owner = addressesIn(path).slice(-1);
  if (owner.length > 0 || path === undefined) return owner;
  return /^\/(dev|sys)\//.test(path) ? byKernelName(machine, basename(path)) : [];
}

function byKernelName(machine: Machine, name: string): string[] {
  const disk = name.replace(/^(nvme\d+n\d+)p\d+$/, '$1');
  const paths = machine.list('/sys/class/block').filter((each) => multipathHead(each) === disk);
  return [
    ...CLASSES.map((kind) => `${kind}/${name}`),
    ...paths.map((each) => `block/${each}`),
  ].flatMap((entry) => addressesIn(machine.link(`/sys/class/${entry}`)).slice(-1));
}
