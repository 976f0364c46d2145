import { closeSync, openSync, readSync, statSync } from 'node:fs';

/** Whether writing to `path` loses nothing but a file of ours, which has `mark` near its start. */
export function isReplaceable(path: string, mark: string): boolean {
  const info = statSync(path, { throwIfNoEntry: false });
  if (!info || !(info.isBlockDevice() || (info.isFile() && info.size > 0))) return true;
  const start = Buffer.alloc(256);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return start.includes(mark);
}
