import { join } from 'node:path';

import ts from 'typescript';

import { ROOT } from './cli.js';

/**
 * The compiler's complaints about these files, checked against the built types as a user's would
 * be.
 */
export function typeErrors(files) {
  const { options } = ts.convertCompilerOptionsFromJson(
    {
      ...{
        target: 'es2023',
        module: 'preserve',
        strict: true,
        noEmit: true,
        skipLibCheck: true,
        allowImportingTsExtensions: true,
      },
      paths: {
        pcidrv: [join(ROOT, 'dist/types/index.d.ts')],
        'pcidrv/testing': [join(ROOT, 'dist/types/testing/index.d.ts')],
        vitest: [join(ROOT, 'node_modules/vitest')],
      },
    },
    ROOT,
  );
  const host = {
    getCanonicalFileName: (name) => name,
    getCurrentDirectory: () => ROOT,
    getNewLine: () => '\n',
  };
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(ts.createProgram(files, options)), host);
}
