import { fstatSync, type Stats } from 'node:fs';

import type * as ChalkPackage from 'chalk';

import { Deferred } from '../base/deferred.js';
import { importModule } from '../installation.js';
import { Outlet } from './outlet.js';

type Style = 'red' | 'yellow' | 'green' | 'cyan' | 'bold' | 'dim';
export type Stream = 'stdout' | 'stderr';

export const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;
/** Major 1, minor 3. */
const DEV_NULL = 0x103;
const painters: Partial<Record<Stream, ChalkPackage.ChalkInstance>> = {};
const closed = new Deferred();

/** Resolves when a result could not be written, as when the reader of a pipe has gone. */
export const stdoutClosed = closed.promise;

/** Call once, first. Node's streams and chalk are slow to load, so only a terminal gets them. */
export async function prepareOutput(): Promise<void> {
  if (process.env.NO_COLOR || process.env.TERM === 'dumb') return;
  for (const stream of ['stdout', 'stderr'] as const) {
    if (!mayBeTerminal(fstatSync(DESCRIPTORS[stream])) || !process[stream].isTTY) continue;
    const { Chalk } = (await importModule('chalk')) as typeof ChalkPackage;
    painters[stream] = new Chalk({ level: 1 });
  }
}

export function mayBeTerminal(info: Stats): boolean {
  return info.isCharacterDevice() && info.rdev !== DEV_NULL;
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
