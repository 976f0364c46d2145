import { messageOf, PcidrvError } from '../base/errors.js';
import { isTypeScript } from './files.js';
import { withSourceMap, type Output } from './output.js';
import type { Projects } from './projects.js';
import { mayReExportTypes } from './re-exports.js';
import type { Source } from './text.js';
import { keepUnusedImports } from './verbatim-imports.js';
import { checkSyntax, needsTsc, outputOf, transform } from './with-oxc.js';
import { compileWithTsc } from './with-tsc.js';

export function isCommonJs({ path, text }: Source): boolean {
  if (/\.js$/i.test(path)) return !/^\s*(import\s*[\w{*'"]|export\s)|;\s*export\s/m.test(text);
  return /\.ts$/i.test(path)
    ? /(^|[;}])\s*export\s*=/m.test(text) && isExportAssignment({ path, text })
    : /\.c[jt]s$/i.test(path);
}

/** The words may be in a comment, a string or an ambient module. */
function isExportAssignment(source: Source): boolean {
  const count = (text: string): number => text.split('module.exports = ').length;
  return count(transform(source).code) > count(source.text);
}

/** oxc starts quickly, and does what it can be trusted with. The rest is for TypeScript itself. */
export function compileModule(source: Source, projects: Projects): string {
  const { quick, needsDeclarations } = tryOxc(source, projects);
  const output = quick ?? compileWithTsc(source, { format: 'module', needsDeclarations }, projects);
  return withSourceMap(keepUnusedImports(source, output, projects), source);
}

/** The same with its map apart, unless that would take TypeScript itself. */
export function compileQuickly(source: Source, projects: Projects): Output | undefined {
  const { quick } = tryOxc(source, projects);
  return quick && keepUnusedImports(source, quick, projects);
}

function tryOxc(
  source: Source,
  projects: Projects,
): { quick: Output | undefined; needsDeclarations: boolean } {
  const { path, text } = source;
  const isTyped = isTypeScript(path);
  const assignsFields = isTyped && /\bclass\b/.test(text) && projects.assignsFields(path);
  const result = transform(source, { assignsFields });
  checkSyntax(source, result);

  const needsDeclarations =
    isTyped && (mayReExportTypes(path, result.code, projects) || /\bexport\s+import\b/.test(text));
  const isTrusted = !needsDeclarations && !needsTsc(source, result);
  return { quick: isTrusted ? outputOf(result) : undefined, needsDeclarations };
}

export function compileCommonJs(source: Source, projects: Projects): string {
  checkSyntax(source, transform(source));
  // A type that is re-exported by mistake is merely undefined here.
  const job = { format: 'commonjs', needsDeclarations: false } as const;
  return withSourceMap(compileWithTsc(source, job, projects), source);
}

export function compileJson({ path, text }: Source): string {
  try {
    JSON.parse(text);
  } catch (cause) {
    throw new PcidrvError('ENOEXEC', `${path}: ${messageOf(cause)}`, { cause });
  }
  return `export default JSON.parse(${JSON.stringify(text)});`;
}
