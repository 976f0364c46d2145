// Checks that api/ describes the built package's public API. With --update, rewrites it instead.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const ENTRIES = {
  pcidrv: 'dist/types/index.d.ts',
  'pcidrv-testing': 'dist/types/testing/index.d.ts',
};
const update = process.argv.includes('--update');
const temporary = mkdtempSync(join(tmpdir(), 'pcidrv-api-'));
const silent = { logLevel: 'none', addToApiReportFile: false };

for (const [name, entry] of Object.entries(ENTRIES)) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: resolve(entry),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [entry],
          compilerOptions: { target: 'es2023', module: 'nodenext', strict: true },
        },
      },
      // Types that an export mentions are part of the promise too, though they cannot be imported.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: temporary,
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: { default: silent },
        tsdocMessageReporting: { default: silent },
      },
    },
  });
  if (!Extractor.invoke(config, { localBuild: update, printApiReportDiff: true }).succeeded) {
    console.error(
      `The API of ${name} has changed. If that is meant, and breaks no user, run: npm run api -- --update`,
    );
    process.exitCode = 1;
  }
}
rmSync(temporary, { recursive: true });
