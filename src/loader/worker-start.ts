// What a driver's worker runs first, from dist/worker.cjs. Its own file is the first argument.
import { runMain } from 'node:module';
import { pathToFileURL } from 'node:url';
import { BroadcastChannel } from 'node:worker_threads';

import { importModule } from '../installation.js';
import { isCommonJs } from './compile.js';
import { findFile } from './files.js';
import { install } from './install.js';
import type { OnFile } from './live-files.js';
import { readText } from './text.js';
import { FILES_CHANNEL } from './workers.js';

export async function start(): Promise<void> {
  const channel = new BroadcastChannel(FILES_CHANNEL).unref();
  const onFile: OnFile = (...file) => channel.postMessage(file);
  install(onFile);

  const wanted = process.argv[2]!;
  const path = findFile(wanted, onFile);
  process.argv.splice(1, 2, path ?? wanted);
  // As the main module, `require.main === module` holds, and a missing file gets Node's own error.
  if (!path || (/js$/i.test(path) && isCommonJs({ path, text: readText(path) }))) runMain();
  else await importModule(pathToFileURL(path).href);
}
