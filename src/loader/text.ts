import { readFileSync, statSync } from 'node:fs';

import { PcidrvError } from '../base/errors.js';
import { byteSize } from '../base/format.js';
import { livePath } from './live-files.js';

const MAX_SIZE = 64 * 2 ** 20;

export interface Source {
  readonly path: string;
  readonly text: string;
  /** What the file holds, if `text` has been added to. */
  readonly original?: string;
}

/** UTF-8, or UTF-16 where a byte-order mark says so. The mark itself is dropped. */
export function readText(path: string): string {
  const live = livePath(path);
  if (statSync(live).size > MAX_SIZE) {
    throw new PcidrvError('ENOEXEC', `${path} is larger than the limit of ${byteSize(MAX_SIZE)}`);
  }
  const bytes = readFileSync(live);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    const line = new TextDecoder(encoding).decode(bytes).split('\uFFFD')[0]!.split('\n').length;
    throw new PcidrvError(
      'ENOEXEC',
      `${path}:${line}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`,
      { cause },
    );
  }
}

/** Points at a place in a file, which is an index into its text. */
export function refusal({ path, text }: Source, index: number, problem: string): PcidrvError {
  const lines = text.slice(0, index).split('\n');
  const before = lines.at(-1)!;
  const line = text.split(/\r?\n/)[lines.length - 1] ?? '';
  const excerpt = line.length > 200 ? '' : `\n  ${line}\n  ${before.replace(/[^\t]/g, ' ')}^`;
  const place = `${path}:${lines.length}:${before.length + 1}`;
  return new PcidrvError('ENOEXEC', `${place}: ${problem}${excerpt}`);
}
