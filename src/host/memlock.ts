import { Machine } from './machine.js';

const CAP_IPC_LOCK = 1n << 14n;

/** How many bytes this process may lock, which DMA memory counts as, and how many it has. */
export function readMemlock(machine = new Machine('/')): { limit: number; locked: number } {
  const status = machine.read('/proc/self/status') ?? '';
  const soft = /^Max locked memory\s+(\d+)/m.exec(machine.read('/proc/self/limits') ?? '')?.[1];
  const capabilities = BigInt(`0x${/^CapEff:\s*([\da-f]+)/m.exec(status)?.[1] ?? 0}`);
  return {
    limit: soft === undefined || capabilities & CAP_IPC_LOCK ? Infinity : Number(soft),
    locked: 1024 * Number(/^VmLck:\s*(\d+)/m.exec(status)?.[1] ?? 0),
  };
}
