import { poll, TimeoutError, type Bound, type PciDevice } from 'pcidrv';

import { NvmeError, type Command } from './commands.js';
import type { Rings } from './rings.js';

const COMMAND_TIMEOUT = 3000;

/** Commands as promises, on a pair of rings. Any number may be started; the surplus waits. */
export class Queue {
  private readonly freeTags: number[];
  private readonly waitingForTag: ((tag: number) => void)[] = [];
  private readonly inFlight = new Map<number, (status: number) => void>();

  /** Completions come by MSI-X `vector`, or without one are polled for. */
  constructor(
    dev: PciDevice<Bound>,
    readonly rings: Rings,
    readonly vector: number | undefined,
  ) {
    this.freeTags = Array.from({ length: rings.entries - 1 }, (_, tag) => tag);
    if (vector !== undefined) dev.requestIrq(vector, () => this.reap());
  }

  async execute(command: Command): Promise<void> {
    const tag =
      this.freeTags.pop() ??
      (await withDeadline<number>((resolve) => this.waitingForTag.push(resolve)));
    const status = await (this.vector === undefined
      ? this.pollFor(tag, command)
      : this.waitFor(tag, command));
    // A command that timed out keeps its tag, since the controller may still complete it.
    const next = this.waitingForTag.shift();
    if (next) next(tag);
    else this.freeTags.push(tag);
    if (status !== 0) throw new NvmeError(command.opcode, status);
  }

  private start(tag: number, command: Command, onCompletion: (status: number) => void): void {
    this.inFlight.set(tag, onCompletion);
    this.rings.push(tag, command);
    this.rings.submit();
  }

  private waitFor(tag: number, command: Command): Promise<number> {
    return withDeadline((resolve) => this.start(tag, command, resolve));
  }

  private async pollFor(tag: number, command: Command): Promise<number> {
    let status = 0;
    this.start(tag, command, (completed) => (status = completed));
    await poll(
      () => this.reap(),
      () => !this.inFlight.has(tag),
      { timeout: COMMAND_TIMEOUT },
    );
    return status;
  }

  private reap(): number {
    return this.rings.reap((tag, status) => {
      this.inFlight.get(tag)?.(status);
      this.inFlight.delete(tag);
    });
  }
}

async function withDeadline<T>(start: (resolve: (value: T) => void) => void): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise<T>((resolve, reject) => {
      timer = setTimeout(
        () => reject(new TimeoutError('the controller did not complete a command')),
        COMMAND_TIMEOUT,
      );
      start(resolve);
    });
  } finally {
    clearTimeout(timer);
  }
}
