import { constants } from 'node:fs';

import type { CharacterNode, FileCall } from '../core/environment.js';

/** A driver's character device, opened as a program would. Failures carry an errno `code`. */
export interface SimulatedFile extends AsyncDisposable {
  /** Aborting `signal` is the program being interrupted. */
  read(size: number, signal?: AbortSignal): Promise<Buffer>;
  write(bytes: Uint8Array | string, signal?: AbortSignal): Promise<number>;
  /** A Buffer is copied in and out as `command` encodes; a number is passed as the argument. */
  ioctl(command: number, argument?: Buffer | number | bigint): Promise<number>;
  close(): Promise<void>;
}

// The parts of an ioctl command, from <asm-generic/ioctl.h>.
const IOC_WRITE = 1;
const IOC_READ = 2;

/** @internal */
export async function openFile(node: CharacterNode, flags: number): Promise<SimulatedFile> {
  const call = (signal = new AbortController().signal): FileCall => ({
    signal,
    nonblocking: (flags & constants.O_NONBLOCK) !== 0,
  });
  const file = await node.open(
    { flags, pid: process.pid, uid: process.getuid?.() ?? 0 },
    call().signal,
  );
  return {
    read: async (size, signal) => Buffer.from(await file.read(size, call(signal))),
    write: (bytes, signal) => file.write(Buffer.from(bytes), call(signal)),
    async ioctl(command, argument = 0) {
      const [direction, size] = [command >>> 30, (command >>> 16) & 0x3fff];
      const data = Buffer.isBuffer(argument) ? argument : Buffer.alloc(0);
      const input = Buffer.alloc(direction & IOC_WRITE ? size : 0);
      const output = Buffer.alloc(direction & IOC_READ ? size : 0);
      data.copy(input);
      const request = {
        command,
        argument: Buffer.isBuffer(argument) ? 0n : BigInt(argument),
        input,
        output,
      };
      const result = await file.ioctl(request, call());
      output.copy(data);
      return result;
    },
    close: file.release,
    [Symbol.asyncDispose]: file.release,
  };
}
