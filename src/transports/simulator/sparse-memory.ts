const PAGE = 4096;

/** Zeroed memory of any size, which takes room only where it is written. Accesses are aligned. */
export class SparseMemory {
  private readonly pages = new Map<number, Buffer>();

  read(offset: number, bytes: number): bigint {
    if (bytes === 8) return this.read(offset, 4) | (this.read(offset + 4, 4) << 32n);
    return BigInt(this.pages.get(Math.floor(offset / PAGE))?.readUIntLE(offset % PAGE, bytes) ?? 0);
  }

  write(offset: number, bytes: number, value: bigint): void {
    if (bytes === 8) {
      this.write(offset, 4, value);
      return this.write(offset + 4, 4, value >> 32n);
    }
    const index = Math.floor(offset / PAGE);
    if (!this.pages.has(index)) this.pages.set(index, Buffer.alloc(PAGE));
    this.pages
      .get(index)!
      .writeUIntLE(Number(BigInt.asUintN(8 * bytes, value)), offset % PAGE, bytes);
  }
}
