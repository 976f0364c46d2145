import nodeModule from 'node:module';

import { orAbsent } from '../base/attempt.js';
import { codeOf } from '../base/errors.js';
import type { OnFile } from './live-files.js';
import { compilePlainGraph } from './plain-graph.js';
import { Projects } from './projects.js';
import type { CommonJsModule } from './require-hooks.js';

/**
 * On Node 20, hooks need a thread that takes twice as long to start as Node does. This runs a plain
 * driver's files through require(esm) instead, which leaves them where `import` looks first.
 * Returns whether the file can now be imported with no hooks.
 */
export function preload(entry: string, onFile: OnFile): boolean {
  if (!process.version.startsWith('v20.') || !process.features.require_module) return false;
  // The hooks will meet the same error, and explain it.
  const files = orAbsent(() => compilePlainGraph(entry, new Projects(onFile)));
  if (!files) return false;
  process.setSourceMapsEnabled(true);
  try {
    for (const [path, code] of files) {
      (new nodeModule(path) as unknown as CommonJsModule)._compile(code, path, 'module');
    }
    return true;
  } catch (error) {
    // That file has a top-level await, and has not started. `import` carries on from there.
    if (codeOf(error) === 'ERR_REQUIRE_ASYNC_MODULE') return false;
    throw error;
  }
}
