import { fileURLToPath } from 'node:url';

import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));
const project = (name, test) => ({ extends: true, test: { name, ...test } });

export default defineConfig({
  resolve: { alias: { 'pcidrv/testing': source('testing/index.ts'), pcidrv: source('index.ts') } },
  test: {
    // An emulated guest keeps about one processor busy.
    maxWorkers: 2,
    expect: { poll: { timeout: 20_000 } },
    unstubEnvs: true,
    setupFiles: ['test/support/seed.js', 'test/support/no-real-devices.js'],
    projects: [
      project('unit', {
        include: ['test/**/*.test.ts'],
        exclude: ['test/guest/**', 'test/arm64/**', 'test/package/**'],
        testTimeout: 60_000,
        // No test needs them, and reading extra certificates can be most of each Node's start.
        env: { NODE_EXTRA_CA_CERTS: '' },
      }),
      project('guest', {
        include: ['test/guest/**/*.test.ts'],
        globalSetup: ['test/guest/support/fetch-kernel.ts'],
        testTimeout: 400_000,
        hookTimeout: 400_000,
      }),
      project('arm64', {
        include: ['test/guest/{conformance,exactness,examples}.test.ts', 'test/arm64/*.test.ts'],
        globalSetup: ['test/arm64/build-root.ts'],
        testTimeout: 400_000,
        hookTimeout: 400_000,
      }),
      project('package', {
        include: ['test/package/**/*.test.ts'],
        testTimeout: 600_000,
        hookTimeout: 600_000,
      }),
    ],
  },
});
