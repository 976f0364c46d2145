import { setTimeout as sleep } from 'node:timers/promises';

import { Deferred } from '../base/deferred.js';
import type { Environment } from '../core/environment.js';
import type { Module } from '../core/module.js';
import { Session } from '../core/session.js';
import type { Devices } from './devices.js';

/** sysfs is polled for arrivals: uevents do not reach a container, and this is often enough. */
const SCAN_INTERVAL = 200;

export interface RunOptions {
  readonly environment: Environment;
  readonly devices: Devices;
  readonly settings?: readonly (readonly [string, string])[];
  /** Tears down as soon as the probes are over. */
  readonly once?: boolean;
  /** Stays on with no device, and probes those that arrive. */
  readonly wait?: boolean;
  /** Ends the run when it resolves. */
  readonly until: Promise<unknown>;
  notify(message: string): void;
}

/** Loads modules, lets their drivers have the devices, and tears all down when the run is over. */
export async function runModules(modules: readonly Module[], options: RunOptions): Promise<void> {
  const session = new Session(options.environment);
  const over = new AbortController();
  try {
    options.devices.offerAll(session.runtime);
    await Promise.race([attend(session, modules, options, over.signal), options.until]);
  } finally {
    over.abort();
    await session.stop();
  }
}

/** Resolves when the run has nothing left to do. */
async function attend(
  session: Session,
  modules: readonly Module[],
  options: RunOptions,
  over: AbortSignal,
): Promise<void> {
  const { runtime } = session;
  const { devices, once, wait, notify } = options;
  if (!(await session.start(modules, options.settings))) return;

  if (wait) {
    if (!runtime.busy) notify('waiting for a matching device');
    while (!(once && runtime.matched.size > 0)) {
      await sleep(SCAN_INTERVAL);
      if (over.aborted) return;
      await devices.pci.offerArrivals(runtime);
    }
    return runtime.settled();
  }

  if (runtime.matched.size === 0 && runtime.drivers.length > 0) {
    throw devices.explainNoMatch(runtime.drivers);
  }
  for (const name of devices.named) {
    if (!runtime.matched.has(name)) notify(`no driver matches ${name}, so it is left alone`);
  }
  if (once) return;

  // A module with no driver has no last device to wait for.
  const hasDriverless = (): boolean =>
    session.loaded.some(
      ({ drivers }) => !drivers.some((driver) => runtime.drivers.includes(driver)),
    );
  while (runtime.busy || hasDriverless()) {
    const unbound = new Deferred();
    runtime.onUnbound = unbound.resolve;
    await unbound.promise;
    await runtime.settled();
  }
}
