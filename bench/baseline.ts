import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';

import type { Round } from './measure.js';

/** baseline.c, running on twins of our devices, so that its rounds and ours can take turns. */
export class Baseline implements AsyncDisposable {
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly answers: AsyncIterator<string, undefined>;

  constructor(edu: string, nvme: string, ivshmem: string) {
    this.child = spawn('build/baseline', [edu, nvme, ivshmem], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.answers = createInterface({ input: this.child.stdout })[Symbol.asyncIterator]();
  }

  round(...job: (string | number)[]): Round {
    return async () => {
      this.child.stdin.write(`${job.join(' ')}\n`);
      const { value } = await this.answers.next();
      if (value === undefined) throw new Error('the C baseline has exited');
      return Number(value);
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.child.stdin.end();
    if (this.child.exitCode === null) await once(this.child, 'exit');
  }
}
