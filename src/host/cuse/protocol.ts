// The messages of CUSE, as <linux/fuse.h> lays them out. They are in the machine's byte order,
// which is little-endian wherever pcidrv runs.

export const Opcode = {
  open: 14,
  read: 15,
  write: 16,
  release: 18,
  interrupt: 36,
  ioctl: 39,
  init: 4096,
} as const;

/** The most that one read or write message carries. The kernel splits longer calls. */
export const MAX_TRANSFER = 128 * 1024;
/** The kernel refuses to hand a message to a buffer that might be too small for it. */
export const BUFFER_SIZE = MAX_TRANSFER + 4096;

const VERSION = { major: 7, minor: 31 };
const IN_HEADER_SIZE = 40;
const OUT_HEADER_SIZE = 16;

export interface Request {
  readonly opcode: number;
  readonly unique: bigint;
  readonly uid: number;
  readonly pid: number;
  readonly body: Buffer;
}

/** fuse_in_header. The body is a copy, since handlers may keep it. */
export function parseRequest(message: Buffer): Request {
  return {
    opcode: message.readUInt32LE(4),
    unique: message.readBigUInt64LE(8),
    uid: message.readUInt32LE(24),
    pid: message.readUInt32LE(32),
    body: Buffer.from(message.subarray(IN_HEADER_SIZE)),
  };
}

/** fuse_out_header and a body. */
export function reply(unique: bigint, errno: number, body: Uint8Array = Buffer.alloc(0)): Buffer {
  const header = Buffer.alloc(OUT_HEADER_SIZE);
  header.writeUInt32LE(OUT_HEADER_SIZE + body.length, 0);
  header.writeInt32LE(-errno, 4);
  header.writeBigUInt64LE(unique, 8);
  return Buffer.concat([header, body]);
}

/** The file handle, which leads the body of every request but open, init and interrupt. */
export function parseHandle(body: Buffer): number {
  return Number(body.readBigUInt64LE(0));
}

/** fuse_read_in and fuse_write_in, which have one shape; a write's bytes follow. */
export function parseTransfer(body: Buffer): { size: number; flags: number; bytes: Buffer } {
  return { size: body.readUInt32LE(16), flags: body.readUInt32LE(32), bytes: body.subarray(40) };
}

/** fuse_ioctl_in, then the input. */
export function parseIoctl(body: Buffer): {
  command: number;
  argument: bigint;
  input: Buffer;
  output: Buffer;
} {
  return {
    command: body.readUInt32LE(12),
    argument: body.readBigUInt64LE(16),
    input: body.subarray(32),
    output: Buffer.alloc(body.readUInt32LE(28)),
  };
}

/** A struct of `size` bytes that starts with the given 32-bit words. */
function words(size: number, ...values: number[]): Buffer {
  const struct = Buffer.alloc(size);
  values.forEach((value, index) => struct.writeUInt32LE(value, 4 * index));
  return struct;
}

/** cuse_init_out, then the name. Without CUSE_UNRESTRICTED_IOCTL the kernel copies ioctl data. */
export function initBody(name: string): Buffer {
  const init = words(72, VERSION.major, VERSION.minor, 0, 0, MAX_TRANSFER, MAX_TRANSFER);
  return Buffer.concat([init, Buffer.from(`DEVNAME=${name}\0`)]);
}

/** fuse_open_out. */
export function openBody(handle: number): Buffer {
  return words(16, handle % 2 ** 32, Math.floor(handle / 2 ** 32));
}

/** fuse_write_out. */
export function writeBody(taken: number): Buffer {
  return words(8, taken);
}

/** fuse_ioctl_out, then the output. */
export function ioctlBody(result: number, output: Buffer): Buffer {
  return Buffer.concat([words(16, result), output]);
}
