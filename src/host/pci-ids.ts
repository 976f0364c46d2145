import { hexDigits } from '../core/format.js';
import type { PciIdentity } from '../pci/identity.js';
import type { Machine } from './machine.js';

const PLACES = ['/usr/share/misc/pci.ids', '/usr/share/hwdata/pci.ids', '/usr/share/pci.ids'];
const NEWLINE = 0x0a;

export interface PciNames {
  readonly vendorName: string | null;
  readonly deviceName: string | null;
  readonly className: string | null;
}

/**
 * Names from a pci.ids file. It has some 40,000 lines and a machine needs a dozen, so they are
 * searched for, not parsed.
 */
export class PciIds {
  private readonly text: Buffer;
  private readonly found = new Map<string, [parent: string | null, child: string | null]>();

  constructor(file: Buffer) {
    const hasMark = file.subarray(0, 3).equals(Buffer.from('\uFEFF'));
    this.text = Buffer.concat([
      Buffer.of(NEWLINE),
      file.subarray(hasMark ? 3 : 0),
      Buffer.of(NEWLINE),
    ]);
  }

  /** The machine's own file. Without one, every name is null. */
  static load(machine: Machine): PciIds {
    const place = PLACES.find((path) => machine.exists(path));
    return new PciIds((place === undefined ? undefined : machine.bytes(place)) ?? Buffer.alloc(0));
  }

  names(id: Pick<PciIdentity, 'vendor' | 'device' | 'class'>): PciNames {
    const [vendorName, deviceName] = this.lookUp(hexDigits(id.vendor, 4), hexDigits(id.device, 4));
    const [base, sub] = this.lookUp(
      `C ${hexDigits(id.class >> 16, 2)}`,
      hexDigits((id.class >> 8) & 0xff, 2),
    );
    return { vendorName, deviceName, className: sub ?? base };
  }

  private lookUp(parent: string, child: string): [string | null, string | null] {
    const key = `${parent}/${child}`;
    if (!this.found.has(key)) this.found.set(key, this.search(parent, child));
    return this.found.get(key)!;
  }

  private search(parent: string, child: string): [string | null, string | null] {
    const start = this.text.indexOf(`\n${parent} `);
    if (start < 0) return [null, null];
    const name = this.restOfLine(start + 1 + parent.length);
    // The first such child after the parent is its own, unless another parent comes between.
    const at = this.text.indexOf(`\n\t${child} `, start + 1);
    const isOwn = at >= 0 && !/\n[^\t#\r\n]/.test(this.text.toString('latin1', start + 1, at));
    return [name, isOwn ? this.restOfLine(at + 2 + child.length) : null];
  }

  private restOfLine(start: number): string | null {
    return this.text.toString('utf8', start, this.text.indexOf(NEWLINE, start)).trim() || null;
  }
}
