export type Awaitable<T> = T | PromiseLike<T>;

export function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function';
}

function disposerOf(value: unknown): (() => Awaitable<void>) | undefined {
  const candidate = value as Partial<Disposable & AsyncDisposable> | null | undefined;
  const method = candidate?.[Symbol.asyncDispose] ?? candidate?.[Symbol.dispose];
  return typeof method === 'function' ? method : undefined;
}

export function isDisposable(value: unknown): boolean {
  return disposerOf(value) !== undefined;
}

/** Calls one disposer of `value`, the asynchronous one by preference; any other value is left. */
export async function dispose(value: unknown): Promise<void> {
  await disposerOf(value)?.call(value);
}

/** Runs `acquire`, and `undo` if that throws. */
export function orUndo<T>(acquire: () => T, undo: () => void): T {
  try {
    return acquire();
  } catch (error) {
    undo();
    throw error;
  }
}

export async function orUndoAsync<T>(acquire: () => Promise<T>, undo: () => void): Promise<T> {
  try {
    return await acquire();
  } catch (error) {
    undo();
    throw error;
  }
}
