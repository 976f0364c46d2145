/** Admin commands (5). */
export const Admin = {
  deleteSubmissionQueue: 0x00,
  createSubmissionQueue: 0x01,
  deleteCompletionQueue: 0x04,
  createCompletionQueue: 0x05,
  identify: 0x06,
  setFeatures: 0x09,
} as const;

/** NVM commands (6). */
export const Io = { flush: 0x00, write: 0x01, read: 0x02 } as const;

/** The parts of a submission queue entry that we use (4.2). What is left out is 0. */
export interface Command {
  opcode: number;
  namespace?: number;
  prp1?: number;
  prp2?: number;
  dword10?: number;
  dword11?: number;
  dword12?: number;
}

/** By status code type and status code (4.6.1). */
const STATUS_NAMES: Record<number, string> = {
  0x001: 'invalid command opcode',
  0x002: 'invalid field in command',
  0x004: 'data transfer error',
  0x006: 'internal error',
  0x00b: 'invalid namespace or format',
  0x013: 'PRP offset invalid',
  0x080: 'LBA out of range',
  0x082: 'namespace not ready',
  0x101: 'invalid queue identifier',
  0x102: 'invalid queue size',
  0x108: 'invalid interrupt vector',
  0x280: 'write fault',
  0x281: 'unrecovered read error',
};

/** The controller completed a command with an error. */
export class NvmeError extends Error {
  override name = 'NvmeError';
  /** The status code type, then the status code: 0x080 is "LBA out of range". */
  readonly status: number;

  constructor(opcode: number, statusField: number) {
    const status = statusField & 0x7ff;
    const meaning = STATUS_NAMES[status] ?? 'an unknown error';
    super(
      `command 0x${opcode.toString(16)} failed with status 0x${status.toString(16)}: ${meaning}`,
    );
    this.status = status;
  }
}
