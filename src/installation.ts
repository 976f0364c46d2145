import { fileURLToPath } from 'node:url';

/**
 * A path inside this package. This file sits one folder below the package's root both as source
 * and when bundled into dist/, which is why it has no folder of its own.
 */
export function packagePath(relative = ''): string {
  return fileURLToPath(new URL(`../${relative}`, import.meta.url));
}
