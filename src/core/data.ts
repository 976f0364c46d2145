import { isDisposable } from '../base/disposal.js';
import { Devres } from './devres.js';

/**
 * What to dispose when the owner of a driver's data ends: the data itself, or nothing. A bare
 * `Devres` is disposable, but must wait its turn, since the device may still be doing DMA.
 */
export function disposableOf(data: unknown): unknown {
  return isDisposable(data) && !(data instanceof Devres) ? data : undefined;
}
