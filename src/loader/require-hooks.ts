import nodeModule from 'node:module';

import { compileCommonJs, compileModule } from './compile.js';
import { isDriverFile, isRelative, isTypeScript, ownEntry } from './files.js';
import { withPause } from './first-line.js';
import { stampOf } from './live-files.js';
import { explainNotFound, isNotFound } from './not-found.js';
import type { Projects } from './projects.js';
import { readText, type Source } from './text.js';

export interface CommonJsModule {
  readonly filename?: string | null;
  _compile(code: string, path: string, format: 'commonjs' | 'module'): unknown;
}

/** Node 20 has no public hooks for `require`. Every loader of TypeScript relies on these. */
interface Internals {
  _resolveFilename(specifier: string, parent?: CommonJsModule | null, ...rest: unknown[]): string;
  _extensions: Record<string, (module: CommonJsModule, path: string) => unknown>;
}

/** Gives `require` the running pcidrv, TypeScript files and aliases. */
export function hookRequire(projects: Projects, pauseIn: string | undefined): void {
  const internals = nodeModule as unknown as Internals;
  const next = internals._resolveFilename.bind(internals);

  internals._resolveFilename = (specifier, parent, ...rest) => {
    const own = ownEntry(specifier, '.cjs');
    if (own) return own;
    const importer = parent?.filename;
    if (!importer || !isDriverFile(importer)) return next(specifier, parent, ...rest);
    let path: string | undefined;
    try {
      path = next(specifier, parent, ...rest);
    } catch (error) {
      if (!isNotFound(error)) throw error;
      path = projects.findImport(specifier, importer);
      if (!path) throw explainNotFound(error, specifier, importer, projects);
    }
    if (isRelative(path) && isDriverFile(path)) {
      projects.onFile(path, stampOf(path));
      projects.noteImport(importer, path);
    }
    return path;
  };

  // Node sends here every ending that it does not know.
  const nextLoad = internals._extensions['.js']!;
  internals._extensions['.js'] = (module, path) => {
    const pauses = path === pauseIn;
    if (!pauses && !isTypeScript(path)) return nextLoad(module, path);
    if (pauses) pauseIn = undefined;
    const source = { path, text: readText(path) };
    return run(module, pauses ? withPause(source) : source, projects);
  };
}

function run(module: CommonJsModule, source: Source, projects: Projects): unknown {
  const { path, text } = source;
  if (!isTypeScript(path)) return module._compile(text, path, 'commonjs');
  return /\.mts$/i.test(path) || (/\.ts$/i.test(path) && /\bimport\.meta\./.test(text))
    ? module._compile(compileModule(source, projects), path, 'module')
    : module._compile(compileCommonJs(source, projects), path, 'commonjs');
}
