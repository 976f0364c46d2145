import { homedir } from 'node:os';
import { join } from 'node:path';

const DEFAULTS = { cache: '.cache', state: '.local/state' };

/** pcidrv's folder of this kind, by the XDG base directory rules. */
export function userFolder(kind: keyof typeof DEFAULTS): string {
  const chosen = process.env[`XDG_${kind.toUpperCase()}_HOME`];
  return join(chosen?.startsWith('/') ? chosen : join(homedir(), DEFAULTS[kind]), 'pcidrv');
}
