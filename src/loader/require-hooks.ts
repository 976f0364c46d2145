import nodeModule from 'node:module';

import { compileCommonJs, compileModule } from './compile.js';
import { isDriverFile, isRelative, isTypeScript, ownEntry } from './files.js';
import { stampOf } from './live-files.js';
import { explainNotFound, isNotFound } from './not-found.js';
import type { Projects } from './projects.js';
import { readText } from './text.js';

interface CommonJsModule {
  readonly filename?: string | null;
  _compile(code: string, path: string, format: 'commonjs' | 'module'): unknown;
}

/** Node 20 has no public hooks for `require`. Every loader of TypeScript relies on these. */
interface Internals {
  _resolveFilename(specifier: string, parent?: CommonJsModule | null, ...rest: unknown[]): string;
  _extensions: Record<string, (module: CommonJsModule, path: string) => unknown>;
}

/** Gives `require` the running pcidrv, TypeScript files and aliases. */
export function hookRequire(projects: Projects): void {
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

  const load = (module: CommonJsModule, path: string): unknown => {
    const source = { path, text: readText(path) };
    return /\.mts$/i.test(path) || (/\.ts$/i.test(path) && /\bimport\.meta\./.test(source.text))
      ? module._compile(compileModule(source, projects), path, 'module')
      : module._compile(compileCommonJs(source, projects), path, 'commonjs');
  };
  // Node sends here every ending that it does not know.
  const loadJavaScript = internals._extensions['.js']!;
  internals._extensions['.js'] = (module, path) =>
    isTypeScript(path) ? load(module, path) : loadJavaScript(module, path);
}
