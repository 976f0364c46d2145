import type { Bound, DmaBuffer, PciDevice } from 'pcidrv';

import { Io } from './commands.js';
import { Identify, type Controller } from './controller.js';

/** A namespace: an array of blocks. */
export class Namespace {
  /** The first active namespace, and its size and format (5.15.2.1). */
  static async first(dev: PciDevice<Bound>, controller: Controller): Promise<Namespace> {
    // NVMe 1.0 has no list of active namespaces (5.15.2.3), so there we try each number.
    const hasList = controller.version !== '1.0';
    let id = hasList ? (await controller.identify(Identify.activeNamespaces)).readUInt32LE(0) : 1;
    for (; id > 0 && id <= controller.lastNamespace; id++) {
      const data = await controller.identify(Identify.namespace, id);
      const blockCount = Number(data.readBigUInt64LE(0));
      if (blockCount === 0) continue;
      const format = 128 + 4 * (data.readUInt8(26) & 0xf);
      if (data.readUInt16LE(format) !== 0) {
        throw new Error('this driver does not handle blocks with metadata');
      }
      return new Namespace(controller, id, blockCount, 1 << data.readUInt8(format + 2));
    }
    throw new Error(`${dev.name} has no active namespace`);
  }

  private constructor(
    private readonly controller: Controller,
    readonly id: number,
    readonly blockCount: number,
    readonly blockSize: number,
  ) {}

  /** Fills `buffer`, from `allocDma`, starting at block `lba` (6.9). */
  read(lba: number, buffer: DmaBuffer): Promise<void> {
    return this.transfer(Io.read, lba, buffer.iova, buffer.size);
  }

  /** Writes all of `buffer`, from `allocDma`, starting at block `lba` (6.15). */
  write(lba: number, buffer: DmaBuffer): Promise<void> {
    return this.transfer(Io.write, lba, buffer.iova, buffer.size);
  }

  /** Makes every completed write durable (6.8). */
  flush(): Promise<void> {
    return this.controller.io.requests.submit({ opcode: Io.flush, namespace: this.id });
  }

  /** A request that is more than the controller takes at once becomes several commands. */
  private transfer(opcode: number, lba: number, iova: number, size: number): Promise<void> {
    if (size % this.blockSize !== 0) {
      return Promise.reject(new RangeError(`${size} bytes is not a whole number of blocks`));
    }
    const bytes = Math.min(size, this.controller.maxTransfer);
    const blocks = bytes / this.blockSize;
    const command = { opcode, namespace: this.id, iova, bytes, lba, dword12: blocks - 1 };
    const done = this.controller.io.requests.submit(command);
    if (bytes === size) return done;
    return done.then(() => this.transfer(opcode, lba + blocks, iova + bytes, size - bytes));
  }
}
