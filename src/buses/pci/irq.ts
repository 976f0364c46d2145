import { CallSite } from '../../base/call-site.js';
import { Deferred } from '../../base/deferred.js';
import { isPromiseLike } from '../../base/disposal.js';
import { RevokedError } from '../../base/errors.js';
import { checkDuration } from '../../base/validate.js';
import type { Binding, Handler } from '../../core/binding.js';
import { blameWait } from '../../core/cancellation.js';
import type { WaitOptions } from '../../io/poll.js';

/** @internal An `Irq`'s hold on its vector. */
export interface IrqLine {
  /** Does nothing unless the line is INTx and has fired. */
  unmask(): void;
  detach(): void;
}

/** One interrupt vector, from `requestIrq`. */
export class Irq {
  readonly vector: number;
  readonly #binding: Binding;
  readonly #line: IrqLine;
  readonly #handler: (() => unknown) | undefined;
  readonly #entry: Handler;
  readonly #waiters = new Set<Deferred<number>>();
  /** Interrupts that the handler has yet to be called for. */
  #pending = 0;
  /** Interrupts that no `wait` has returned yet. */
  #unseen = 0;
  /** The async handler that is under way. Never rejects. */
  #running: Promise<void> | undefined;
  #failed = false;
  #stopped = false;

  /** @internal */
  constructor(binding: Binding, vector: number, line: IrqLine, handler?: () => unknown) {
    this.vector = vector;
    this.#binding = binding;
    this.#line = line;
    this.#handler = handler;
    this.#entry = {
      name: `the handler of interrupt ${vector}`,
      stop: () => this.#stop(),
      fail: (error) => this.#waiters.forEach((waiter) => this.#giveUp(waiter, error)),
    };
    binding.handlers.add(this.#entry);
  }

  /**
   * Resolves to the number of interrupts since the last wait, at once if there were any, so one
   * raised just before the call is not missed. With a handler, it resolves after that has settled.
   * Without one, it unmasks INTx: acknowledge the device before waiting again.
   */
  async wait(options: WaitOptions): Promise<number> {
    const timeout = checkDuration('timeout', (options as WaitOptions | undefined)?.timeout);
    const { signal } = options;
    if (this.#stopped) throw this.#revokedError();
    if (this.#binding.loss) throw new CallSite(this.wait).blame(this.#binding.loss);
    if (signal?.aborted) throw blameWait(new CallSite(this.wait), signal.reason);
    if (this.#unseen > 0) return this.#takeUnseen();

    if (!this.#handler) this.#line.unmask();
    const site = new CallSite(this.wait);
    const waiter = new Deferred<number>();
    const onAbort = (): void => this.#giveUp(waiter, signal?.reason);
    // Timers run before descriptors are polled, so an interrupt that is already in gets its turn.
    const timer = setTimeout(() => setImmediate(() => this.#timeOut(waiter, timeout)), timeout);
    signal?.addEventListener('abort', onAbort);
    this.#waiters.add(waiter);
    try {
      return await waiter.promise;
    } catch (error) {
      throw blameWait(site, error);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    }
  }

  /** @internal */
  raise(times: number): void {
    this.#pending += times;
    if (!this.#running) this.#deliver();
  }

  /** @internal Leaves a running handler to finish; teardown still drains it. */
  revoke(): void {
    void this.#stop().then(() => this.#binding.handlers.delete(this.#entry));
  }

  #deliver(): void {
    const count = this.#pending;
    if (count === 0 || this.#stopped) return;
    this.#pending = 0;
    if (!this.#handler) return this.#announce(count);

    let result: unknown;
    try {
      result = this.#handler();
    } catch (error) {
      this.#fail(error);
    }
    if (!isPromiseLike(result)) return this.#finish(count);
    this.#running = Promise.resolve(result)
      .catch((error: unknown) => this.#fail(error))
      .then(() => {
        this.#running = undefined;
        this.#finish(count);
        this.#deliver();
      });
  }

  #finish(count: number): void {
    if (this.#stopped) return;
    try {
      this.#line.unmask();
    } catch (error) {
      this.#fail(error);
    }
    this.#announce(count);
  }

  #announce(count: number): void {
    this.#unseen += count;
    if (this.#waiters.size === 0) return;
    const unseen = this.#takeUnseen();
    for (const waiter of this.#waiters) waiter.resolve(unseen);
    this.#waiters.clear();
  }

  #takeUnseen(): number {
    const unseen = this.#unseen;
    this.#unseen = 0;
    return unseen;
  }

  #giveUp(waiter: Deferred<number>, reason: unknown): void {
    if (this.#waiters.delete(waiter)) waiter.reject(reason);
  }

  /** Delivery goes on, since `unbind` may need it, but one report is enough. */
  #fail(error: unknown): void {
    if (this.#failed || this.#binding.isCancellation(error)) return;
    this.#failed = true;
    this.#binding.fail(this.#entry.name, error);
  }

  async #stop(): Promise<void> {
    if (!this.#stopped) this.#line.detach();
    this.#stopped = true;
    for (const waiter of this.#waiters) this.#giveUp(waiter, this.#revokedError());
    // The handler may be releasing its own Irq, in which case `running` is not set yet.
    await Promise.resolve();
    await this.#running;
  }

  #revokedError(): RevokedError {
    return new RevokedError(`interrupt ${this.vector} of ${this.#binding.device.name}`);
  }

  #timeOut(waiter: Deferred<number>, timeout: number): void {
    if (!this.#waiters.has(waiter)) return;
    const message = `on ${this.#binding.device.name}, interrupt ${this.vector} did not come within ${timeout} ms`;
    this.#giveUp(waiter, this.#binding.explainTimeout('interrupt', message));
  }
}
