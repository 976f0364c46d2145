// Deadlines and signals for waits that may come by the hundred thousand a second. A timer, a
// listener, a stack trace or even the time costs more than the rest of a wait, so none is taken for
// each. One timer comes round instead, and dates the waits that are new to it.
import { CallSite, type Entry } from '../base/call-site.js';
import { checkDuration } from '../base/validate.js';
import { blameWait } from './cancellation.js';

/** A new wait is dated within this part of its timeout, and `MAX_TICK` ms: so late may it end. */
const TICKS_A_TIMEOUT = 16;
const MAX_TICK = 100;
/** How many waits record their call site between two ticks. The rest find theirs if they fail. */
const SITES_A_TICK = 4;

export interface WaitOptions {
  /** In milliseconds. When it passes, the wait throws `TimeoutError`. */
  readonly timeout: number;
  /** Ends the wait early, by throwing its reason. Usually `dev.signal`. */
  readonly signal?: AbortSignal;
}

/** @internal A promise that `Waits` looks after. */
export class Wait<T> {
  readonly promise: Promise<T>;
  readonly timeout: number;
  deadline: number | undefined;
  site: CallSite | undefined;
  /** Unset once it is over. */
  private settle: ((value: T | Promise<T>) => void) | undefined;

  constructor(
    timeout: number | undefined,
    readonly signal: AbortSignal | undefined,
  ) {
    this.timeout = checkDuration('timeout', timeout);
    this.promise = new Promise((resolve) => (this.settle = resolve));
  }

  get isOver(): boolean {
    return this.settle === undefined;
  }

  resolve(value: T | Promise<T>): void {
    this.settle?.(value);
    this.settle = undefined;
  }

  reject(error: unknown): void {
    if (!this.isOver) this.resolve(blame(error, this.site));
  }

  /** Rejects it while `entry`, the public function, is still being called. */
  refuse(error: unknown, entry: Entry): Promise<T> {
    this.site = new CallSite(entry);
    this.reject(error);
    return this.promise;
  }
}

async function blame(error: unknown, site: CallSite | undefined): Promise<never> {
  // Once the wait's promise follows this one, which takes two turns, V8 can see who awaits it.
  await Promise.resolve();
  await Promise.resolve();
  throw blameWait(site ?? new CallSite(blame), error);
}

/** @internal What `Waits` needs of their owner. */
export interface WaitOwner<W> {
  /** Every wait that it has added and that is not over. */
  pending(): W[];
  /** Called before any times out, in case the device has answered after all. */
  lookAgain?(): void;
  timeoutError(wait: W): Error;
}

/** @internal Rejects waits at their deadlines, and when their signals abort. */
export class Waits<W extends Omit<Wait<unknown>, 'resolve'>> {
  private timer: NodeJS.Timeout | undefined;
  /** While `timer` is set: when it fires, which is at most `tick` milliseconds away. */
  private due = 0;
  private tick = 0;
  private sites = SITES_A_TICK;
  private readonly listeners = new Map<AbortSignal, () => void>();

  constructor(private readonly owner: WaitOwner<W>) {}

  /** `entry` is the public function that is being called. */
  add(wait: W, entry: Entry): void {
    if (this.sites > 0) {
      this.sites--;
      wait.site = new CallSite(entry);
    }
    if (!this.timer || (this.tick > 1 && wait.timeout < this.tick * TICKS_A_TIMEOUT)) {
      this.sweepWithin(wait.timeout / TICKS_A_TIMEOUT, performance.now());
    }
    const { signal } = wait;
    if (signal === undefined) return;
    if (signal.aborted) wait.reject(signal.reason);
    else if (!this.listeners.has(signal)) this.listen(signal);
  }

  /** Rejects all that are pending, and leaves no timer or listener behind. */
  rejectAll(error: () => unknown): void {
    for (const wait of this.owner.pending()) wait.reject(error());
    this.sweep(0);
  }

  private sweepWithin(delay: number, now: number): void {
    const tick = Math.max(1, Math.min(Math.floor(delay), MAX_TICK));
    this.tick = tick;
    if (this.timer && this.due <= now + tick) return;
    clearTimeout(this.timer);
    this.due = now + tick;
    // Timers run before descriptors are polled, so an interrupt that is already in gets its turn.
    const timer = (this.timer = setTimeout(() => {
      const time = performance.now();
      setImmediate(() => this.timer === timer && this.sweep(time));
    }, tick));
  }

  private listen(signal: AbortSignal): void {
    const listener = (): void => {
      for (const wait of this.owner.pending()) {
        if (wait.signal === signal) wait.reject(signal.reason);
      }
    };
    signal.addEventListener('abort', listener);
    this.listeners.set(signal, listener);
  }

  /** Times out what was due at `time`, and sets the timer for the rest. */
  private sweep(time: number): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.sites = SITES_A_TICK;
    const waits = this.owner.pending();
    const due = waits.filter(({ deadline = Infinity }) => deadline <= time);
    if (due.length > 0) this.owner.lookAgain?.();
    for (const wait of due) if (!wait.isOver) wait.reject(this.owner.timeoutError(wait));

    const now = performance.now();
    const signals = new Set<AbortSignal | undefined>();
    for (const wait of this.owner.pending()) {
      wait.deadline ??= now + wait.timeout;
      this.sweepWithin(wait.deadline - now, now);
      signals.add(wait.signal);
    }
    for (const [signal, listener] of this.listeners) {
      if (signals.has(signal)) continue;
      signal.removeEventListener('abort', listener);
      this.listeners.delete(signal);
    }
  }
}
