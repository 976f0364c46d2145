// `node --import pcidrv/register program.ts`, from dist/register.cjs.
import { install } from './install.js';

export function register(): void {
  install(() => undefined);
}
