/**
 * The value of a field that keeps its object from being posted to a worker. Cloning stops at a
 * symbol and quotes its description, so the field must come before any that holds device memory.
 * Newer Nodes cut a description of over 128 characters.
 */
export const THREAD_BOUND = Symbol(
  'pcidrv: a device and its resources stay in the thread that opened it, which alone can revoke them. Open it in the worker. This',
);
