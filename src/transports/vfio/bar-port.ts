import { codeOf } from '../../base/errors.js';
import type { Range } from '../../base/numbers.js';
import type { DirectMemory, Port, Width } from '../../io/port.js';
import { MappedPort, type Presence } from '../../native/mapped-port.js';
import { FilePort } from '../file-port.js';

export interface RegionInfo {
  /** Where the region lies in the device's descriptor. */
  readonly offset: number;
  readonly size: number;
  readonly mappable: readonly Range[];
}

/** Maps as much of a region as the kernel allows, and serves the rest through the descriptor. */
export function openBarPort(fd: number, region: RegionInfo, presence: Presence): Port {
  const file = new FilePort(fd, region.offset, region.size, presence);
  const areas: Area[] = [];
  for (const { start, end } of region.mappable) {
    try {
      areas.push({
        start,
        end,
        port: new MappedPort(fd, region.offset + start, end - start, presence),
      });
    } catch (error) {
      // The kernel can still refuse, as under lockdown. The descriptor serves then.
      if (codeOf(error) === undefined) throw error;
    }
  }
  const [first] = areas;
  if (!first) return file;
  return first.start === 0 && first.end >= region.size ? first.port : new SparsePort(areas, file);
}

interface Area extends Range {
  readonly port: Port;
}

class SparsePort implements Port {
  readonly size: number;
  readonly direct: DirectMemory | undefined;
  private readonly rest: Area;

  constructor(
    private readonly areas: readonly Area[],
    file: Port,
  ) {
    this.size = file.size;
    this.direct = areas.find((area) => area.start === 0)?.port.direct;
    this.rest = { start: 0, end: file.size, port: file };
  }

  read(offset: number, width: 8 | 16 | 32): number {
    const { port, start } = this.areaAt(offset);
    return port.read(offset - start, width);
  }

  write(offset: number, width: 8 | 16 | 32, value: number): void {
    const { port, start } = this.areaAt(offset);
    port.write(offset - start, width, value);
  }

  read64(offset: number): bigint {
    const { port, start } = this.areaAt(offset);
    return port.read64(offset - start);
  }

  write64(offset: number, value: bigint): void {
    const { port, start } = this.areaAt(offset);
    port.write64(offset - start, value);
  }

  copy(op: 'read' | 'write', offset: number, width: Width, bytes: Buffer): number {
    const { port, start, end } = this.areaAt(offset);
    return port.copy?.(op, offset - start, width, bytes.subarray(0, end - offset)) ?? 0;
  }

  checkPresent(): void {
    for (const { port } of this.areas) port.checkPresent();
  }

  close(): void {
    for (const { port } of this.areas) port.close();
  }

  /** Areas are whole pages, so an aligned access never straddles two. */
  private areaAt(offset: number): Area {
    return this.areas.find(({ start, end }) => offset >= start && offset < end) ?? this.rest;
  }
}
