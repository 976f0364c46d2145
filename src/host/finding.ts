import type { Health } from './health/health.js';

/** An entry of `doctor --json`. docs/commands.md describes it. */
export interface Finding {
  readonly check: string;
  readonly status: 'ok' | 'warning' | 'error';
  readonly message: string;
  readonly hint: string | null;
  readonly health?: Health;
}

export type Verdict =
  [status: 'ok', message: string] | [status: 'warning' | 'error', message: string, hint: string];

export function finding(check: string, [status, message, hint]: Verdict): Finding {
  return { check, status, message, hint: hint ?? null };
}
