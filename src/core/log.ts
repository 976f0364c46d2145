import { format } from 'node:util';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** Each method formats its arguments as `console.log` does. */
export type Log = Readonly<Record<LogLevel, (...args: unknown[]) => void>>;

export interface LogRecord {
  readonly level: LogLevel;
  /** `blinker 0000:00:04.0` for a device, or a module's name. */
  readonly source: string;
  readonly message: string;
}

/** @internal */
export function createLog(source: string, sink: (record: LogRecord) => void): Log {
  const at =
    (level: LogLevel) =>
    (...args: unknown[]): void =>
      sink({ level, source, message: format(...args) });
  return Object.freeze({
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
  });
}
