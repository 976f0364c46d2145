import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, ftruncateSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { attempt } from '../base/attempt.js';
import { CHANNELS, type Channel } from './qemu-arguments.js';

const TAIL_BYTES = 16 * 1024;

/** Files without a name, for QEMU to inherit. However we end, nothing is left on disk. */
export class NamelessFiles implements Disposable {
  readonly descriptors: number[] = [];

  /** Returns the path that QEMU opens it by. A number makes a sparse file of that size. */
  add(contents: Buffer | number): string {
    attempt(`create a file in ${tmpdir()}`, () => {
      const folder = mkdtempSync(join(tmpdir(), 'pcidrv-'));
      const fd = openSync(join(folder, 'file'), 'wx+', 0o600);
      rmSync(folder, { recursive: true });
      this.descriptors.push(fd);
      if (typeof contents === 'number') ftruncateSync(fd, contents);
      else writeFileSync(fd, contents);
    });
    return `/proc/self/fd/${2 + CHANNELS.length + this.descriptors.length}`;
  }

  [Symbol.dispose](): void {
    for (const fd of this.descriptors.splice(0)) closeSync(fd);
  }
}

/** One QEMU process, which cannot outlive ours. */
export class Qemu implements AsyncDisposable {
  readonly channels: Readonly<Record<Channel, Socket>>;
  /** Resolves when the process has ended. */
  readonly exited: Promise<void>;
  private readonly child: ChildProcess;
  private readonly tails = { qemu: '', console: '' };

  constructor(program: string, args: readonly string[], files: NamelessFiles) {
    // In a session of its own, so that Ctrl-C reaches the guest's command, through us, and not
    // QEMU.
    const child = spawn(program, args, {
      stdio: [
        'ignore',
        'pipe',
        'pipe',
        ...CHANNELS.map(() => 'pipe' as const),
        ...files.descriptors,
      ],
      detached: true,
    });
    this.child = child;
    const sockets = CHANNELS.map(
      (name, index) => [name, child.stdio[index + 3] as Socket] as const,
    );
    this.channels = Object.fromEntries(sockets) as Record<Channel, Socket>;
    for (const [, socket] of sockets) socket.on('error', () => undefined);
    child.stdout?.on('data', this.keep('qemu'));
    child.stderr?.on('data', this.keep('qemu'));
    this.channels.console.on('data', this.keep('console'));

    // If we are killed, the watchdog's input ends, and it kills QEMU.
    const watchdog = spawn(
      '/bin/sh',
      ['-c', 'read -r line || kill -9 "$1"', 'sh', String(child.pid)],
      { stdio: ['pipe', 'ignore', 'ignore'], detached: true },
    );
    watchdog.stdin.on('error', () => undefined);
    this.exited = new Promise<void>((resolve) => {
      child.on('exit', () => setImmediate(resolve));
      child.on('error', (error) => resolve(this.keep('qemu')(Buffer.from(error.message))));
    }).then(() => void watchdog.stdin.end('stand down\n'));
  }

  /** The last lines from QEMU itself and from the guest's console. */
  tail(lines: number): string {
    return Object.entries(this.tails)
      .map(
        ([name, text]) =>
          [
            name,
            text
              .split(/[\r\n]+/)
              .filter((line) => line.trim())
              .slice(-lines),
          ] as const,
      )
      .flatMap(([name, last]) => last.map((line) => `\n  ${name}: ${line}`))
      .join('');
  }

  /** SIGTERM lets QEMU flush its disks and logs. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.child.kill('SIGTERM');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), 3000);
    await this.exited;
    clearTimeout(timer);
    for (const socket of Object.values(this.channels)) socket.destroy();
  }

  private keep(name: 'qemu' | 'console'): (chunk: Buffer) => void {
    return (chunk) => {
      this.tails[name] = (this.tails[name] + chunk.toString()).slice(-TAIL_BYTES);
    };
  }
}
