import { fileURLToPath } from 'node:url';

import { defineConfig } from 'vitest/config';

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));
// Reading extra certificates can be most of each Node's start, and only the package's tests go online.
const OFFLINE = { NODE_EXTRA_CA_CERTS: '' };
const project = (name, test) => ({ extends: true, test: { name, env: OFFLINE, ...test } });

/** Guest tests that `npm test` has no time for. `.ci/run` runs them. */
const SLOW = 'test/guest/{bring-up,neighbours,resources,ubuntu,vm}.test.ts';
const IN_GUEST = {
  globalSetup: ['test/guest/support/fetch-kernel.ts'],
  testTimeout: 400_000,
  hookTimeout: 400_000,
};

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
      }),
      project('guest', { ...IN_GUEST, include: ['test/guest/**/*.test.ts'], exclude: [SLOW] }),
      project('slow', { ...IN_GUEST, include: [SLOW] }),
      project('arm64', {
        ...IN_GUEST,
        include: ['test/guest/{conformance,exactness,examples}.test.ts', 'test/arm64/*.test.ts'],
        globalSetup: ['test/arm64/build-root.ts'],
      }),
      project('package', {
        include: ['test/package/**/*.test.ts'],
        env: {},
        testTimeout: 600_000,
        hookTimeout: 600_000,
      }),
    ],
  },
});
