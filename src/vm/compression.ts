import { requireProgram, runProgram } from '../host/programs.js';

/** A way in which kernels and their modules come packed. */
export interface Compression {
  readonly extension: string;
  /** The first bytes of a stream, in Latin-1. */
  readonly magic: string;
  readonly program: string;
  /** The Debian package that has the program. */
  readonly pkg: string;
}

export const COMPRESSIONS: readonly Compression[] = [
  { extension: '.xz', magic: '\xfd7zXZ\0', program: 'xz', pkg: 'xz-utils' },
  { extension: '.zst', magic: '\x28\xb5\x2f\xfd', program: 'zstd', pkg: 'zstd' },
  { extension: '.gz', magic: '\x1f\x8b', program: 'gzip', pkg: 'gzip' },
];

export function decompress({ program, pkg }: Compression, path: string): Promise<Buffer> {
  return runProgram(requireProgram(program, pkg), ['-dc', path]);
}
