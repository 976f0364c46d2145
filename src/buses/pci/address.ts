import { hexDigits } from '../../base/format.js';

const TYPED = /^(?:([\da-f]{1,8}):)?([\da-f]{1,2}):([\da-f]{1,2})\.([0-7])$/i;
const CANONICAL = /^[\da-f]{4,8}:[\da-f]{2}:[\da-f]{2}\.[0-7]$/;
const MAX_SLOT = 0x1f;

/** An address as people type it, in sysfs's spelling. A missing domain is 0000. */
export function parseAddress(text: string): { address: string; hasDomain: boolean } | undefined {
  const match = TYPED.exec(text.trim());
  if (!match) return undefined;
  const [domain = 0, bus = 0, slot = 0, fn] = match
    .slice(1)
    .map((part) => parseInt(part ?? '0', 16));
  if (slot > MAX_SLOT) return undefined;
  return {
    address: `${hexDigits(domain, 4)}:${hexDigits(bus, 2)}:${hexDigits(slot, 2)}.${fn}`,
    hasDomain: match[1] !== undefined,
  };
}

export function isAddress(name: string): boolean {
  return CANONICAL.test(name);
}

/** The PCI devices that a sysfs path passes through, outermost first. */
export function addressesIn(path: string | undefined): string[] {
  return path?.split('/').filter(isAddress) ?? [];
}

export function compareAddresses(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : Number(a > b));
}
