// Finds whether a driver's files can be loaded with no hooks. Any doubt is a no, and costs only time.
// It reads oxc's output, which has one statement a line.
import { existsSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { pathToFileURL } from 'node:url';

import { packageRequire } from '../installation.js';
import { compileQuickly, isCommonJs } from './compile.js';
import { isDriverFile, ownEntry } from './files.js';
import { withSourceMap } from './output.js';
import type { Projects } from './projects.js';
import { exportsOf, namesIn } from './re-exports.js';
import { readText } from './text.js';

/** Comments, then an import or a re-export. Matched only from the top, so never inside a string. */
const LEADING_IMPORT =
  /((?:\s|\/\/.*\n|^#!.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(?:import |(?:import|export) ([\w$ ,{}*]+) from ))"([^"\\]+)";/gy;
/** Whatever else could load a module, and the export that `require` takes for the whole file. */
const MAY_LOAD =
  /\bimport\b(?!\.meta\.(?:url|dirname|filename)\b)|\bfrom\s*["']|\b(?:eval|Function|getBuiltinModule|mainModule)\b|["']module\.exports["']/;
const BUILTINS_THAT_LOAD = /^(node:)?(module|process|repl|test|vm|worker_threads)$/;
const HELPER = /^(@oxc-project\/runtime\/helpers)\/(\w+)$/;
/** Nothing in it is special in a URL. */
const PLAIN_PATH = /^\.\.?\/[\w./-]*$/;

interface Target {
  readonly specifier: string;
  exports(name: string): boolean;
}

/**
 * The code of each file, in the order in which they run, with imports that Node can resolve by
 * itself. There is no cycle, and every imported name exists, so the files can be run one by one.
 */
export function compilePlainGraph(
  entry: string,
  projects: Projects,
): Map<string, string> | undefined {
  const files = new Map<string, string>();
  /** A file is `undefined` while its imports are followed, which is how a cycle is refused. */
  const targets = new Map<string, Target | undefined>();

  function visit(path: string): Target | undefined {
    if (targets.has(path)) return targets.get(path);
    targets.set(path, undefined);
    // In a guest, Node does not see a file that the host has just made.
    if (!/\.m?[jt]s$/.test(path) || !isDriverFile(path) || !existsSync(path)) return undefined;
    const source = { path, text: readText(path) };
    const output = isCommonJs(source) ? undefined : compileQuickly(source, projects);
    if (!output) return undefined;

    const imports = [...output.code.matchAll(LEADING_IMPORT)];
    const body = output.code.slice(imports.reduce((sum, [text]) => sum + text.length, 0));
    if (MAY_LOAD.test(body)) return undefined;
    let head = '';
    for (const [, start, clause = '', specifier] of imports) {
      const target = follow(specifier!, path);
      if (!target || !namesWanted(clause).every((name) => target.exports(name))) return undefined;
      head += `${start}${JSON.stringify(target.specifier)};`;
    }
    files.set(path, withSourceMap({ ...output, code: head + body }, source));
    const names = exportsOf(output.code);
    targets.set(
      path,
      fileTarget(path, (name) => names.has(name)),
    );
    return targets.get(path);
  }

  function follow(specifier: string, importer: string): Target | undefined {
    if (!PLAIN_PATH.test(specifier)) return findPackage(specifier);
    const path = projects.findImport(specifier, importer);
    if (!path) return undefined;
    projects.noteImport(importer, path);
    return visit(path);
  }

  return visit(entry) && files;
}

function findPackage(specifier: string): Target | undefined {
  const require = packageRequire();
  if (isBuiltin(specifier) && !BUILTINS_THAT_LOAD.test(specifier)) {
    const has = (name: string): boolean => Object.keys(require(specifier) as object).includes(name);
    return { specifier, exports: (name) => name === 'default' || has(name) };
  }
  const own = ownEntry(specifier, '.js');
  if (own) {
    const names = /^export const \{ (.*) \}/m.exec(readFileSync(own, 'utf8'))![1]!.split(', ');
    return fileTarget(own, (name) => names.includes(name));
  }
  if (!HELPER.test(specifier)) return undefined;
  const helper = require.resolve(specifier.replace(HELPER, '$1/esm/$2'));
  return fileTarget(helper, (name) => name === 'default');
}

function fileTarget(path: string, exports: Target['exports']): Target {
  return { specifier: pathToFileURL(path).href, exports };
}

/** `a, { b as c }` wants `default` and `b`. */
function namesWanted(clause: string): string[] {
  const listed = namesIn(/\{ (.*) \}/.exec(clause)?.[1]).map(([name]) => name);
  return /^[\w$]/.test(clause) ? ['default', ...listed] : listed;
}
