import { TimeoutError, type Bound, type DmaBuffer, type DmaPool, type PciDevice } from 'pcidrv';

import { Io } from './commands.js';
import { Identify, type Controller } from './controller.js';
import { PAGE_SIZE } from './registers.js';

/** A namespace: an array of blocks. */
export class Namespace {
  /** The first active namespace (5.15.2.3), and its size and format (5.15.2.1). */
  static async first(dev: PciDevice<Bound>, controller: Controller): Promise<Namespace> {
    const id = (await controller.identify(Identify.activeNamespaces)).readUInt32LE(0);
    if (id === 0) throw new Error('the controller has no active namespace');
    const data = await controller.identify(Identify.namespace, id);
    const format = 128 + 4 * (data.readUInt8(26) & 0xf);
    if (data.readUInt16LE(format) !== 0) {
      throw new Error('this driver does not handle blocks with metadata');
    }
    const lists = dev
      .createDmaPool(PAGE_SIZE, { align: PAGE_SIZE, direction: 'to-device' })
      .access(dev);
    return new Namespace(
      controller,
      lists,
      id,
      Number(data.readBigUInt64LE(0)),
      2 ** data.readUInt8(format + 2),
    );
  }

  private constructor(
    private readonly controller: Controller,
    private readonly lists: DmaPool,
    readonly id: number,
    readonly blockCount: number,
    readonly blockSize: number,
  ) {}

  /** Fills `buffer`, from `allocDma`, starting at block `lba` (6.9). */
  read(lba: number, buffer: DmaBuffer): Promise<void> {
    return this.transfer(Io.read, lba, buffer);
  }

  /** Writes all of `buffer`, from `allocDma`, starting at block `lba` (6.15). */
  write(lba: number, buffer: DmaBuffer): Promise<void> {
    return this.transfer(Io.write, lba, buffer);
  }

  /** Makes every completed write durable (6.8). */
  flush(): Promise<void> {
    return this.controller.io.execute({ opcode: Io.flush, namespace: this.id });
  }

  /** A request that is more than the controller takes at once becomes several commands. */
  private async transfer(opcode: number, lba: number, { iova, size }: DmaBuffer): Promise<void> {
    if (size % this.blockSize !== 0) {
      throw new RangeError(`${size} bytes is not a whole number of blocks`);
    }
    const { maxTransfer } = this.controller;
    for (let done = 0; done < size; done += maxTransfer) {
      await this.command(
        opcode,
        lba + done / this.blockSize,
        iova + done,
        Math.min(maxTransfer, size - done),
      );
    }
  }

  private async command(opcode: number, lba: number, iova: number, bytes: number): Promise<void> {
    // PRP1 is the first page. PRP2 is the second or, if there are more, a list of the rest (4.3).
    const pages = Math.ceil(bytes / PAGE_SIZE);
    let list = pages > 2 ? this.lists.alloc() : undefined;
    for (let page = 1; list && page < pages; page++) {
      list.write64(8 * (page - 1), iova + page * PAGE_SIZE);
    }
    try {
      await this.controller.io.execute({
        opcode,
        namespace: this.id,
        prp1: iova,
        prp2: list?.iova ?? (pages === 2 ? iova + PAGE_SIZE : 0),
        dword10: lba % 2 ** 32,
        dword11: Math.floor(lba / 2 ** 32),
        dword12: bytes / this.blockSize - 1,
      });
    } catch (error) {
      // The controller may yet read the list, so it is left for teardown to free.
      if (error instanceof TimeoutError) list = undefined;
      throw error;
    } finally {
      list?.free();
    }
  }
}
