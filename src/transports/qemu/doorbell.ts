// How an MSI reaches us without being polled for. QEMU's ivshmem-doorbell device signals an eventfd
// when its number is written to a register, and an MSI is just such a write. We play the server
// that docs/specs/ivshmem-spec in QEMU describes, and hand out the eventfds of a peer 0.
import { readSync, writeSync } from 'node:fs';

import { PcidrvError } from '../../base/errors.js';
import { addon, type Watcher } from '../../native/addon.js';
import type { Qtest } from './qtest.js';

/** The most vectors that an ivshmem device can have. */
export const MAX_MESSAGES = 2048;
/** In its BAR0. */
export const DOORBELL_REGISTER = 0x0c;

const VERSION = 0;
const OWN_ID = 1;
const SHARED_MEMORY = -1;
const PEER = 0;
/** Few enough to fit in a socket's buffer. */
const BATCH = 32;
const MAX_TRIES = 10_000;

type Listener = (times: number) => void;

function message(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(BigInt(value));
  return bytes;
}

/** What the device waits for before QEMU can start. */
export function greetDoorbell(socket: number): void {
  const native = addon();
  writeSync(socket, Buffer.concat([message(VERSION), message(OWN_ID)]));
  const memory = native.createMemoryFile(native.pageSize);
  try {
    native.sendDescriptor(socket, message(SHARED_MEMORY), memory);
  } finally {
    native.closeDescriptor(memory);
  }
}

/** The message numbers of one QEMU. An eventfd cannot be taken back, so they are reused. */
export class Doorbell {
  private readonly slots: { readonly watcher: Watcher; listener?: Listener }[] = [];

  /** `address` is that of its register. */
  constructor(
    private readonly qtest: Qtest,
    private readonly socket: number,
    private readonly address: number,
  ) {}

  /** The first of `count` numbers in a row, a multiple of `align`; or undefined if there is no room. */
  allocate(
    count: number,
    align: number,
    raise: (index: number, times: number) => void,
  ): number | undefined {
    let first = 0;
    while (this.slots.slice(first, first + count).some(({ listener }) => listener)) first += align;
    if (first + count > MAX_MESSAGES) return undefined;
    while (this.slots.length < first + count) {
      this.grow(Math.min(BATCH, first + count - this.slots.length));
    }
    this.slots.slice(first, first + count).forEach((slot, index) => {
      drain(slot.watcher);
      slot.listener = (times) => raise(index, times);
    });
    return first;
  }

  release(first: number, count: number): void {
    for (const slot of this.slots.slice(first, first + count)) slot.listener = undefined;
  }

  close(): void {
    for (const { watcher } of this.slots.splice(0)) watcher.close();
  }

  private grow(count: number): void {
    for (let added = 0; added < count; added++) {
      const slot: (typeof this.slots)[number] = {
        watcher: addon().watchCounter((times) => slot.listener?.(times)),
      };
      this.slots.push(slot);
      addon().sendDescriptor(this.socket, message(PEER), slot.watcher.fd);
    }
    // QEMU reads them in order, one on each turn of its loop. Ringing the last shows when it has.
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      this.qtest.write('memory', this.address, 32, this.slots.length - 1);
      if (drain(this.slots.at(-1)!.watcher)) return;
    }
    throw new PcidrvError('EIO', 'QEMU takes no more eventfds; ulimit -n may be too low');
  }
}

/** Whether it had been signalled. It looks first, since QEMU makes each one blocking as it arrives. */
function drain({ fd }: Watcher): boolean {
  return addon().waitReadable([fd], 0) !== 0 && readSync(fd, Buffer.alloc(8)) > 0;
}
