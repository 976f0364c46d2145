import { isBuiltin } from 'node:module';

import { isTypeScript, ownEntry } from './files.js';
import { prependLine, type Output } from './output.js';
import type { Projects } from './projects.js';
import type { Source } from './text.js';
import { transform } from './with-oxc.js';

/** Starts a specifier whose module is run if there is one. It may well be only declarations. */
export const IF_PRESENT = 'pcidrv-if-present:';

const TYPE_ONLY = /\b(import|export) type \{[^}]*\} from/g;

/**
 * Under verbatimModuleSyntax a module runs even if nothing that is imported from it is used. The
 * unused names are still dropped: one may be a type, which would keep the file from linking.
 */
export function keepUnusedImports(source: Source, output: Output, projects: Projects): Output {
  if (!isTypeScript(source.path)) return output;
  const used = importsOf(output.code);
  const mentioned = [...source.text.replace(TYPE_ONLY, '').matchAll(/\bfrom\s*['"](.+?)['"]/g)].map(
    ([, name]) => name!,
  );
  const isDropped = (name: string): boolean => mayHaveEffects(name) && !used.includes(name);
  if (!mentioned.some(isDropped) || !projects.settingsOf(source.path).verbatimModuleSyntax) {
    return output;
  }
  // oxc would drop `export { type A } from`, which tsc keeps.
  const text = source.text.replace(/\bexport\s*\{[^}]*\}\s*from\b/g, 'export * from');
  // All of them, to keep their order.
  const all = importsOf(transform({ ...source, text }, { keepsImports: true }).code).filter(
    mayHaveEffects,
  );
  if (!all.some(isDropped)) return output;
  return prependLine(
    output,
    all.map((name) => `import "${IF_PRESENT}${encodeURIComponent(name)}";`).join(''),
  );
}

function importsOf(code: string): string[] {
  const statement = /^(?:import|(?:import|export) [^'"`]* from) ['"](.+?)['"];$/gm;
  return code.split('\n').flatMap((line) => [...line.matchAll(statement)].map(([, name]) => name!));
}

function mayHaveEffects(specifier: string): boolean {
  return (
    !isBuiltin(specifier) && !ownEntry(specifier, '.js') && !specifier.startsWith('@oxc-project/')
  );
}
