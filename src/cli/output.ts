import type { ChalkInstance } from 'chalk';

type Style = 'red' | 'yellow' | 'green' | 'cyan' | 'bold' | 'dim';
type Stream = 'stdout' | 'stderr';

let chalk: ChalkInstance | undefined;

function wantsColour(stream: Stream): boolean {
  return process[stream].isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

/** Call once, first. chalk is loaded only for a terminal, since every import shows in start-up time. */
export async function prepareOutput(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    // A reader that has gone is no reason to crash. Commands that care listen for it themselves.
    stream.on('error', () => undefined);
    // Node queues writes to a pipe without limit, and drops the queue at exit.
    (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
  }
  if (wantsColour('stdout') || wantsColour('stderr'))
    chalk = new (await import('chalk')).Chalk({ level: 1 });
}

export function paint(stream: Stream, style: Style, text: string): string {
  return chalk && wantsColour(stream) ? chalk[style](text) : text;
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Progress, and anything else that is not a result. */
export function tell(line: string): void {
  process.stderr.write(`${line}\n`);
}

export function note(message: string): void {
  tell(`${paint('stderr', 'cyan', 'note:')} ${message}`);
}

export function warn(message: string): void {
  tell(`${paint('stderr', 'yellow', 'warning:')} ${message}`);
}

/** Lines whose cells stand in columns. */
export function columns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, cell.length)));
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
