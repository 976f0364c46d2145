import { hexDigits } from '../base/format.js';
import type { PciIdentity } from '../buses/pci/identity.js';
import type { Machine } from './machine.js';

const PLACES = ['/usr/share/misc/pci.ids', '/usr/share/hwdata/pci.ids', '/usr/share/pci.ids'];
const BYTE_ORDER_MARK = '\xef\xbb\xbf';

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
  /** One character a byte: only the names that are wanted get decoded. */
  private readonly text: string;
  private readonly blocks = new Map<string, string>();

  constructor(file: Buffer) {
    this.text = file.toString('latin1');
  }

  /** The machine's own file. Without one, every name is null. */
  static load(machine: Machine): PciIds {
    const place = PLACES.find((path) => machine.exists(path));
    return new PciIds((place === undefined ? undefined : machine.bytes(place)) ?? Buffer.alloc(0));
  }

  names(id: Pick<PciIdentity, 'vendor' | 'device' | 'class'>): PciNames {
    const vendor = this.block(hexDigits(id.vendor, 4));
    const base = this.block(`C ${hexDigits(id.class >> 16, 2)}`);
    return {
      vendorName: nameAfter(vendor, ''),
      deviceName: nameAfter(vendor, `\n\t${hexDigits(id.device, 4)} `),
      className:
        nameAfter(base, `\n\t${hexDigits((id.class >> 8) & 0xff, 2)} `) ?? nameAfter(base, ''),
    };
  }

  /** The rest of the line that starts with `key`, and the indented lines below it. */
  private block(key: string): string {
    let block = this.blocks.get(key);
    if (block === undefined) {
      const start = this.find(key);
      const next = /\n[^\t#\r\n]|$/g;
      next.lastIndex = start;
      block = start < 0 ? '' : this.text.slice(start, next.exec(this.text)!.index);
      this.blocks.set(key, block);
    }
    return block;
  }

  private find(key: string): number {
    const first = ['', BYTE_ORDER_MARK].find((mark) => this.text.startsWith(`${mark}${key} `));
    if (first !== undefined) return first.length + key.length;
    // The classes are at the end of the file.
    const at = key.startsWith('C')
      ? this.text.lastIndexOf(`\n${key} `)
      : this.text.indexOf(`\n${key} `);
    return at < 0 ? at : at + 1 + key.length;
  }
}

function nameAfter(block: string, prefix: string): string | null {
  const at = block.indexOf(prefix);
  if (at < 0) return null;
  const end = block.indexOf('\n', at + prefix.length);
  const bytes = block.slice(at + prefix.length, end < 0 ? undefined : end);
  return Buffer.from(bytes, 'latin1').toString().trim() || null;
}
