import { fstatSync } from 'node:fs';

import type { ChalkInstance } from 'chalk';

import { Deferred } from '../base/deferred.js';
import { Outlet } from './outlet.js';

type Style = 'red' | 'yellow' | 'green' | 'cyan' | 'bold' | 'dim';
type Stream = 'stdout' | 'stderr';

const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;
/** Major 1, minor 3. */
const DEV_NULL = 0x103;
const painters: Partial<Record<Stream, ChalkInstance>> = {};
const closed = new Deferred();

/** Resolves when a result could not be written, as when the reader of a pipe has gone. */
export const stdoutClosed = closed.promise;

/** Call once, first. Node's streams and chalk are slow to load, so only a terminal gets them. */
export async function prepareOutput(): Promise<void> {
  if (process.env.NO_COLOR || process.env.TERM === 'dumb') return;
  for (const stream of ['stdout', 'stderr'] as const) {
    const info = fstatSync(DESCRIPTORS[stream]);
    if (!info.isCharacterDevice() || info.rdev === DEV_NULL || !process[stream].isTTY) continue;
    painters[stream] = new (await import('chalk')).Chalk({ level: 1 });
  }
}

export function paint(stream: Stream, style: Style, text: string): string {
  return painters[stream]?.[style](text) ?? text;
}

const outlets = {
  stdout: new Outlet(DESCRIPTORS.stdout, (code = 'EIO') => {
    // A reader that has left wants no more. A full disk, though, has cost the user a result.
    if (!['EPIPE', 'EIO', 'ECONNRESET'].includes(code) && !process.exitCode) {
      tell(`error: cannot write to standard output: ${code}`);
      process.exitCode = 1;
    }
    closed.resolve();
  }),
  stderr: new Outlet(DESCRIPTORS.stderr, () => undefined),
};

export function write(stream: Stream, text: string): void {
  outlets[stream].write(text);
}

/** Waits until the readers have taken all that `write` was given. */
export async function drainOutput(): Promise<void> {
  while (!outlets.stdout.isEmpty || !outlets.stderr.isEmpty) {
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

export function print(line: string): void {
  write('stdout', `${line}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Progress, and anything else that is not a result. */
export function tell(line: string): void {
  write('stderr', `${line}\n`);
}

export function note(message: string): void {
  tell(`${paint('stderr', 'cyan', 'note:')} ${message}`);
}

/** For commands that hand process.stdout and stderr to others: waits until both have drained. */
export async function drainStreams(): Promise<void> {
  await Promise.all(
    [process.stdout, process.stderr].map(
      (stream) => new Promise((resolve) => stream.write('', resolve)),
    ),
  );
}

/** Lines whose cells stand in columns. */
export function columns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, cell.length)));
  }
  return rows.map((row) =>
    row
      .map((cell, index) => cell.padEnd(widths[index]!))
      .join('  ')
      .trimEnd(),
  );
}

export function printTable(header: readonly string[], rows: readonly (readonly string[])[]): void {
  const [first, ...rest] = columns([header, ...rows]);
  print([paint('stdout', 'bold', first!), ...rest].join('\n'));
}
