import { hex, hexDigits } from '../../base/format.js';
import { checkInteger } from '../../base/validate.js';
import type { Bus } from '../../core/bus.js';
import type { PciIdentity } from './identity.js';

/** One entry of a PCI driver's id table. An omitted field matches all. */
export interface PciId {
  readonly vendor?: number;
  readonly device?: number;
  readonly subvendor?: number;
  readonly subdevice?: number;
  /** Class, subclass and programming interface, as in `0x010802`. */
  readonly class?: number;
  /** The bits of `class` that must match; all by default. */
  readonly classMask?: number;
  /** Given to `probe` for the devices that this entry matches. */
  readonly info?: unknown;
}

const EXACT_KEYS = ['vendor', 'device', 'subvendor', 'subdevice'] as const;
const CLASS_KEYS = ['class', 'classMask'] as const;

/** @internal */
export const pciBus: Bus<PciId> = {
  name: 'pci',
  idKeys: [...EXACT_KEYS, ...CLASS_KEYS],

  checkId(id) {
    // A key that is there but undefined is most likely a misspelt constant, not a wildcard.
    for (const key of EXACT_KEYS) if (key in id) checkInteger(key, id[key], 0, 0xffff);
    for (const key of CLASS_KEYS) if (key in id) checkInteger(key, id[key], 0, 0xffffff);
    if ('classMask' in id && !('class' in id)) throw new RangeError('classMask needs a class');
  },

  describeId(id) {
    const pair = (first?: number, second?: number): string =>
      [first, second].map((part) => (part === undefined ? '*' : hexDigits(part, 4))).join(':');
    const parts = [pair(id.vendor, id.device)];
    if ((id.subvendor ?? id.subdevice) !== undefined) {
      parts.push(`subsystem ${pair(id.subvendor, id.subdevice)}`);
    }
    if (id.class !== undefined) parts.push(`class ${hex(id.class, 6)}`);
    if (id.classMask !== undefined) parts.push(`mask ${hex(id.classMask, 6)}`);
    return parts.join(' ');
  },
};

/** @internal */
export function matchesId(id: PciId, identity: PciIdentity): boolean {
  return (
    EXACT_KEYS.every((key) => id[key] === undefined || id[key] === identity[key]) &&
    (id.class === undefined || ((id.class ^ identity.class) & (id.classMask ?? 0xffffff)) === 0)
  );
}
