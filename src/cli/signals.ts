import { PcidrvError } from '../core/errors.js';

/** The signals that ask a command to finish. */
export const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Turns those signals into an abort, so that a change to the machine is never left half made. */
export function deferSignals(): AbortSignal {
  const controller = new AbortController();
  for (const name of ENDING_SIGNALS) {
    process.on(name, () => controller.abort(new PcidrvError('EINTR', `interrupted by ${name}`)));
  }
  return controller.signal;
}
