// Each is loaded when first needed. TypeScript alone takes several times as long as a whole run.
import type * as Lexer from 'cjs-module-lexer';
import type * as Oxc from 'oxc-transform';
import type TypeScript from 'typescript';

import { packageRequire } from '../installation.js';

function lazy<Package>(name: string): () => Package {
  let loaded: Package | undefined;
  return () => (loaded ??= packageRequire()(name) as Package);
}

export const oxc = lazy<typeof Oxc>('oxc-transform');
export const typescript = lazy<typeof TypeScript>('typescript');
export const commonJsLexer = lazy<typeof Lexer>('cjs-module-lexer');
