import { pathToFileURL } from 'node:url';

import type { Source } from './text.js';

/** What a compiler makes of a file. */
export interface Output {
  readonly code: string;
  readonly map: { readonly mappings: string; readonly names: readonly string[] };
}

/** Adds a line at the top that stands for nothing in the source. */
export function prependLine({ code, map }: Output, line: string): Output {
  return {
    code: `${line}\n${code.replace(/^#!/, '//')}`,
    map: { names: map.names, mappings: `;${map.mappings}` },
  };
}

/** The map holds the source, since a debugger may be on another machine. */
export function withSourceMap(
  { code, map }: Output,
  { path, text, original = text }: Source,
): string {
  const json = JSON.stringify({
    version: 3,
    sources: [pathToFileURL(path).href],
    sourcesContent: [original],
    names: map.names,
    mappings: map.mappings,
  });
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(json).toString('base64')}`;
}
