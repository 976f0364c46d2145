import { readFileSync } from 'node:fs';

import { orAbsent } from '../base/attempt.js';
import { ARCHITECTURES, type Architecture } from './architectures.js';

/** The magic number, then 64 bits and little-endian. */
const IDENTITY = '\x7fELF\x02\x01';
const PT_INTERP = 3;

export interface Elf {
  readonly architecture: Architecture;
  /** The dynamic loader. A program without one runs in an initramfs that has no libraries. */
  readonly interpreter: string | undefined;
}

/** Undefined unless it is a program or library for a processor that a guest can have. */
export function readElf(path: string): Elf | undefined {
  return orAbsent(() => {
    const bytes = readFileSync(path);
    const architecture = ARCHITECTURES.find((each) => each.elfMachine === bytes.readUInt16LE(0x12));
    if (!architecture || bytes.toString('latin1', 0, IDENTITY.length) !== IDENTITY) return;
    return { architecture, interpreter: interpreterOf(bytes) };
  });
}

function interpreterOf(bytes: Buffer): string | undefined {
  const word = (at: number): number => Number(bytes.readBigUInt64LE(at));
  const header = Array.from(
    { length: bytes.readUInt16LE(0x38) },
    (_, index) => word(0x20) + index * bytes.readUInt16LE(0x36),
  ).find((at) => bytes.readUInt32LE(at) === PT_INTERP);
  if (header === undefined) return undefined;
  const start = word(header + 8);
  return bytes.toString('utf8', start, bytes.indexOf(0, start));
}
