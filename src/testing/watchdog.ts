import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

const EVENTS = ['unhandledRejection', 'uncaughtException'] as const;

/** Node's timer object. `_destroyed` is its only sign of having fired or been cleared. */
type Timer = NodeJS.Timeout & {
  _destroyed?: boolean;
  _repeat?: number | null;
  _idleTimeout?: number;
};

/**
 * Catches what a driver lets escape while it runs: errors that nobody handles, and timers that it
 * leaves behind. Until disposed, it takes over the process's listeners from the test runner.
 */
export class Watchdog implements Disposable {
  readonly escaped: unknown[] = [];
  private readonly timers: Timer[] = [];
  private readonly context = new AsyncLocalStorage<true>();
  private readonly emitter: NodeJS.EventEmitter = process;
  private readonly saved = EVENTS.map(
    (event) => this.emitter.rawListeners(event) as (() => void)[],
  );
  private readonly hook = createHook({
    init: (_id, type, _trigger, resource) => {
      if (type === 'Timeout' && this.context.getStore()) this.timers.push(resource as Timer);
    },
  });

  constructor() {
    this.hook.enable();
    for (const event of EVENTS)
      this.emitter.removeAllListeners(event).on(event, (error) => this.escaped.push(error));
  }

  /** Timers started by `work`, or by anything that it sets going, count as the driver's. */
  watch<T>(work: () => T): T {
    return this.context.run(true, work);
  }

  /** Clears the timers that are still set and, after `grace` ms, describes those that outlived it. */
  async sweepTimers(grace: number): Promise<string[]> {
    const live = (): Timer[] => this.timers.filter((timer) => !timer._destroyed);
    // A short sleep that was under way at teardown, or a model's pending reply, is no leak.
    const start = performance.now();
    while (live().some((timer) => !timer._repeat) && performance.now() - start < grace) {
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    await nextTurn();
    return live().map((timer) => {
      const description = `${timer._repeat ? 'an interval' : 'a timer'} of ${timer._idleTimeout} ms was left running`;
      clearTimeout(timer);
      return description;
    });
  }

  [Symbol.dispose](): void {
    this.hook.disable();
    this.context.disable();
    EVENTS.forEach((event, index) => {
      this.emitter.removeAllListeners(event);
      for (const listener of this.saved[index]!) this.emitter.on(event, listener);
    });
  }
}
