// The entry point of Node's hooks thread, built as dist/hooks-thread.js.
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import type { MessagePort } from 'node:worker_threads';

import { Hooks } from './hooks.js';

let port: MessagePort;
const hooks = new Hooks((path, stamp) => port.postMessage([path, stamp]));

export const initialize: InitializeHook<MessagePort> = (data) => void (port = data);
export const resolve: ResolveHook = (specifier, context, next) =>
  hooks.resolve(specifier, context, next);
export const load: LoadHook = (url, context, next) => hooks.load(url, context, next);
