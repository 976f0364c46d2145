import type { Port } from '../io/port.js';

/** Sees each write first. It may throw, or return another value to write. */
export type WriteFilter = (offset: number, width: 8 | 16 | 32, value: number) => number;

/** `port`, with its writes passing `filter`. For ports with no 64-bit access and no mapping. */
export function filterWrites(port: Port, filter: WriteFilter): Port {
  return {
    size: port.size,
    read: (offset, width) => port.read(offset, width),
    write: (offset, width, value) => port.write(offset, width, filter(offset, width, value)),
    read64: (offset) => port.read64(offset),
    write64: (offset, value) => port.write64(offset, value),
    checkPresent: () => port.checkPresent(),
    close: () => port.close(),
  };
}
