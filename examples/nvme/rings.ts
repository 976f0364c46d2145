import type { Bar, Bound, DmaBuffer, PciDevice } from 'pcidrv';

import type { Command } from './commands.js';
import { DOORBELLS } from './registers.js';

export const SUBMISSION_SIZE = 64;
export const COMPLETION_SIZE = 16;

/**
 * A submission queue and its completion queue (4.1), with no allocation per command. The caller
 * keeps fewer than `entries` commands in flight, so neither ring can overflow.
 */
export class Rings {
  readonly submissions: DmaBuffer;
  readonly completions: DmaBuffer;
  private readonly tailDoorbell: number;
  private readonly headDoorbell: number;
  private tail = 0;
  private head = 0;
  /** The phase tag that marks a new completion. It flips on each lap of the ring (4.6). */
  private phase = 1;

  constructor(
    dev: PciDevice<Bound>,
    private readonly bar: Bar,
    readonly id: number,
    readonly entries: number,
    doorbellStride: number,
  ) {
    this.submissions = dev
      .allocDma(entries * SUBMISSION_SIZE, { direction: 'to-device' })
      .access(dev);
    this.completions = dev
      .allocDma(entries * COMPLETION_SIZE, { direction: 'from-device' })
      .access(dev);
    this.tailDoorbell = DOORBELLS + 2 * id * doorbellStride;
    this.headDoorbell = this.tailDoorbell + doorbellStride;
  }

  /** Queues a command under `tag`. The controller sees it at the next `submit`. */
  push(tag: number, command: Command): void {
    const { submissions } = this;
    const entry = this.tail * SUBMISSION_SIZE;
    submissions.write32(entry, tag * 0x10000 + command.opcode);
    submissions.write32(entry + 4, command.namespace ?? 0);
    submissions.write64(entry + 24, command.prp1 ?? 0);
    submissions.write64(entry + 32, command.prp2 ?? 0);
    submissions.write32(entry + 40, command.dword10 ?? 0);
    submissions.write32(entry + 44, command.dword11 ?? 0);
    submissions.write32(entry + 48, command.dword12 ?? 0);
    if (++this.tail === this.entries) this.tail = 0;
  }

  /** A write to a BAR stays behind earlier writes to memory, so the entries are there by then. */
  submit(): void {
    this.bar.write32(this.tailDoorbell, this.tail);
  }

  /** Calls `onCompletion` for each new completion, and returns how many there were. */
  reap(onCompletion: (tag: number, status: number) => void): number {
    let count = 0;
    for (;;) {
      // The tag, the phase and the status share the last dword, so one load sees them together.
      const last = this.completions.read32(this.head * COMPLETION_SIZE + 12);
      if (((last >>> 16) & 1) !== this.phase) break;
      if (++this.head === this.entries) {
        this.head = 0;
        this.phase ^= 1;
      }
      count++;
      onCompletion(last & 0xffff, last >>> 17);
    }
    if (count > 0) this.bar.write32(this.headDoorbell, this.head);
    return count;
  }
}
