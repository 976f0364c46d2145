import { UsageError } from '../base/errors.js';
import { parseInteger } from '../base/numbers.js';
import type { PciDevice } from '../buses/pci/device.js';
import type { Core } from '../core/device.js';
import type { Machine } from '../host/machine.js';
import { findDroppedBars, unassignedBarError } from '../host/obstacles.js';
import { devicePath, readBars, type HostDevice } from '../host/pci-devices.js';
import { checkAligned, checkSpan } from '../io/checks.js';
import type { Width } from '../io/port.js';
import type { Region } from '../io/region.js';
import type { Field } from '../registers/field.js';
import { Layout, oneWayError } from '../registers/layout.js';
import type { RegisterMap } from '../registers/map.js';
import { AttachedRegister } from '../registers/register.js';
import { REGIONS, type RegionMaps } from './maps.js';

/** The register that a command line names, checked against the device. */
export interface Target {
  readonly isConfig: boolean;
  readonly offset: number;
  readonly width: Width;
  /** From the map if that has it; otherwise a plain register of this width. */
  readonly layout: Layout;
  /** Its name in the map, and the field that was named, if any. */
  readonly name?: string;
  readonly field?: Field;
  /** The register itself, or the one `index` widths further on. */
  open(dev: PciDevice<Core>): (index?: number) => AttachedRegister;
}

interface Request {
  readonly region: string;
  readonly offset: string;
  readonly op: 'read' | 'write';
  readonly width: Width | undefined;
  readonly count: number;
  readonly maps: RegionMaps;
}

export function resolveTarget(machine: Machine, device: HostDevice, request: Request): Target {
  const name = REGIONS.find(
    (each) => each === request.region.trim().toLowerCase().replace(/^\d$/, 'bar$&'),
  );
  if (!name) {
    throw new UsageError('EINVAL', `'${request.region}' is not a region`, {
      hint: 'give bar0 to bar5, or config',
    });
  }
  const bars = readBars(machine, device.address);
  const bar = bars.find(({ index }) => name === `bar${index}`);
  if (name !== 'config' && !bar) {
    const index = REGIONS.indexOf(name);
    if (findDroppedBars(machine, device.address).includes(index)) {
      throw unassignedBarError(device.address, index);
    }
    const hint = `it has ${[...bars.map(({ index }) => `bar${index}`), 'config'].join(', ')}`;
    throw new UsageError('ENOENT', `${device.address} has no ${name}`, { hint });
  }
  const size = bar?.size ?? machine.size(devicePath(device.address, 'config')) ?? 0;

  return asUsage(() => {
    const place = locate(request, request.maps.byRegion.get(name) ?? request.maps.main);
    const { layout, offset } = place;
    const { width } = layout;
    checkSpan(`${name} of ${device.address}`, size, offset, (request.count * width) / 8);
    checkAligned(offset, layout.split ? 32 : width);
    if (width === 64 && (!bar || (bar.type === 'io' && !layout.split))) {
      throw new RangeError(`${name} has no 64-bit access`);
    }
    const open = (dev: PciDevice<Core>): ((index?: number) => AttachedRegister) => {
      if (bar) dev.enableMemory();
      const region: Region = bar ? dev.mapBar(bar.index).access(dev) : dev.config;
      return (index = 0) => new AttachedRegister(region, layout, offset + (index * width) / 8);
    };
    return { ...place, isConfig: !bar, width, open };
  });
}

/** On a command line, a bad offset or value is wrong usage. */
export function asUsage<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof RangeError || error instanceof TypeError
      ? new UsageError('EINVAL', error.message)
      : error;
  }
}

function locate(
  request: Request,
  map: RegisterMap | undefined,
): Pick<Target, 'offset' | 'layout' | 'name' | 'field'> {
  const { op, width } = request;
  const barred = op === 'read' ? 'wo' : 'ro';
  const number = parseInteger(request.offset);
  if (number !== undefined) {
    const offset = Number(number);
    const { layout, index = 0 } = map?.find(offset, op) ?? {};
    const isIt =
      layout?.offsetOf(index) === offset &&
      layout.access !== barred &&
      (width ?? layout.width) === layout.width;
    return isIt
      ? { offset, layout, name: layout.nameOf(index) }
      : { offset, layout: new Layout('', { offset: 0, width }) };
  }

  const [, name, index, key] =
    /^([^.[\]]+)(?:\[(\w+)\])?(?:\.(.+))?$/.exec(request.offset.trim()) ?? [];
  const layout = map?.layouts.find((each) => each.name === name);
  if (!layout) {
    throw new UsageError(
      'EINVAL',
      `'${request.offset}' is not an offset${map ? ' or the name of a register' : ''}`,
      {
        hint: map
          ? `the registers are ${map.layouts.map((each) => each.name).join(', ')}`
          : 'write it as 0x10, 16 or 0b1_0000; names need --registers',
      },
    );
  }
  if (layout.count !== undefined && index === undefined) {
    throw new RangeError(`${name} is an array: name an element, as in ${name}[0]`);
  }
  if (width !== undefined && width !== layout.width) {
    throw new RangeError(`${name} is ${layout.width} bits wide, not ${width}`);
  }
  const field = key === undefined ? undefined : layout.field(key);
  if ((field ?? layout).access === barred) throw oneWayError(field?.path ?? layout.name, barred);
  const element = Number(parseInteger(index ?? '0') ?? NaN);
  return { offset: layout.offsetOf(element), layout, name: layout.nameOf(element), field };
}
