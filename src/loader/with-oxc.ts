import type { TransformResult } from 'oxc-transform';

import { oxc } from './compilers.js';
import { isTypeScript } from './files.js';
import type { Output } from './output.js';
import { refusal, type Source } from './text.js';

interface Choices {
  readonly assignsFields?: boolean;
  readonly keepsImports?: boolean;
  readonly lowersDecorators?: boolean;
}

/** oxc prints each of these on a line of its own, whatever the layout of the source. */
const NAMESPACE_END = /^\s*\}\)\(\S+ \|\| \(\S+ = .*\{\}\)\);$/m;
const ENUM_MEMBER = /^(\t+)(\S+)\[\2\[("[^"]*")\] = (?!-?\d+\])(.+)\] = \3;$/gm;
const MEMBER_NAMED_AS_ENUM = /^\t+(\w+)\[(?:\1\[)?"\1"\] = /m;
const DECORATED_CLASS = /^(?!\s*(?:\/?\*|\/\/)).*@[^\s\d'"].*\bclass\b|^\s*\}.* class\b/m;
/** `import a = b`, `import {} from` and `declare const enum`. */
const ODD_DECLARATION = /\bimport(\s+[^\s={'"]+\s*=|\s*\{\s*\})|\bdeclare\s+const\s+enum\b/;

export function transform({ path, text }: Source, choices: Choices = {}): TransformResult {
  return oxc().transformSync(path, text, {
    lang: isTypeScript(path) ? 'ts' : 'js',
    sourceType: 'module',
    // This makes `using` and other new syntax run on the oldest Node that we support.
    target: 'node20',
    sourcemap: true,
    decorator: { legacy: choices.lowersDecorators },
    assumptions: { setPublicClassFields: choices.assignsFields },
    typescript: {
      removeClassFieldsWithoutInitializer: choices.assignsFields,
      onlyRemoveTypeImports: choices.keepsImports,
      optimizeConstEnums: true,
    },
  });
}

/** Whether the file has something that oxc gets wrong, or might. A false alarm costs only time. */
export function needsTsc(source: Source, { code }: TransformResult): boolean {
  return (
    NAMESPACE_END.test(code) ||
    MEMBER_NAMED_AS_ENUM.test(code) ||
    ODD_DECLARATION.test(source.text) ||
    hasDecorators(source, code)
  );
}

/** Or accessors. Comments and strings are full of both words, so oxc is asked to tell. */
function hasDecorators(source: Source, code: string): boolean {
  if (!/(?<!\* |['"])@[^\s\d'"]|\baccessor\b/.test(source.text)) return false;
  return (
    DECORATED_CLASS.test(code) ||
    transform(source).code !== transform(source, { lowersDecorators: true }).code
  );
}

export function checkSyntax(source: Source, { errors }: TransformResult): void {
  const error = errors.find(({ severity }) => String(severity) === 'Error');
  if (!error) return;
  const before = Buffer.from(source.text).toString('utf8', 0, error.labels[0]?.start ?? 0);
  throw refusal(source, before.length, error.message);
}

export function outputOf({ code, map }: TransformResult): Output {
  // oxc takes an enum member that it cannot work out for a number, but a string has no reverse entry.
  const corrected = code.replace(
    ENUM_MEMBER,
    '$1if (typeof ($2[$3] = $4) !== "string") $2[$2[$3]] = $3;',
  );
  return { code: corrected, map: map! };
}
