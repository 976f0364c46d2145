// Builds dist/.
//
// In an emulated guest each file costs some 20 ms to load, and starting Node's ES module loader
// 100 ms. So everything goes into one CommonJS bundle, whose parts run when first needed, and the
// package's entry points re-export from it. The CLI and a driver thus share one copy of each class,
// whether it imports or requires them.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

import { build } from 'esbuild';

const require = createRequire(import.meta.url);
const PARTS = {
  index: './src/index.ts',
  testing: './src/testing/index.ts',
  cli: './src/cli/main.ts',
  atExit: './src/host/binding/at-exit.ts',
  register: './src/loader/register.ts',
  worker: './src/loader/worker-start.ts',
};

const TSCONFIG_READER = ['get-tsconfig', 'resolve-pkg-maps'];

const licences = (...names) =>
  names
    .map((name) => `/* Includes ${name}.\n\n${readFileSync(`node_modules/${name}/LICENSE`)}*/`)
    .join('\n');

const common = {
  bundle: true,
  platform: 'node',
  target: 'node20.20',
  sourcemap: 'linked',
  logLevel: 'warning',
};

// Node has not loaded these when it starts, and most commands use few of them. child_process alone,
// with net and stream, is a fifth of the time of `pcidrv list`. Each is loaded when a name is used.
const LAZY_BUILTINS =
  /^node:(async_hooks|child_process|fs\/promises|os|timers\/promises|worker_threads)$/;
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup(esbuild) {
    esbuild.onResolve({ filter: LAZY_BUILTINS }, ({ path, namespace }) =>
      namespace === 'lazy' ? { path, external: true } : { path, namespace: 'lazy' },
    );
    esbuild.onLoad({ filter: /./, namespace: 'lazy' }, ({ path }) => ({
      contents: `let loaded;
        for (const name of ${JSON.stringify(Object.keys(require(path)))}) {
          Object.defineProperty(exports, name, {
            enumerable: true,
            get: () => (loaded ??= require('${path}'))[name],
            set: (value) => ((loaded ??= require('${path}'))[name] = value),
          });
        }`,
    }));
  },
};

rmSync('dist', { recursive: true, force: true });
await build({
  ...common,
  stdin: {
    contents: Object.entries(PARTS)
      .map(([name, path]) => `exports.${name} = () => require('${path}');`)
      .join('\n'),
    resolveDir: '.',
  },
  outfile: 'dist/pcidrv.cjs',
  format: 'cjs',
  banner: { js: `'use strict';\n${licences('commander', ...TSCONFIG_READER)}` },
  minifyWhitespace: true,
  lineLimit: 120,
  plugins: [lazyBuiltins],
  // Cached code cannot import(): see importModule. This makes a `require` of the one of a builtin.
  supported: { 'dynamic-import': false },
  define: { 'import.meta.dirname': '__dirname' },
});
await build({
  ...common,
  entryPoints: ['src/loader/hooks-thread.ts'],
  outdir: 'dist',
  format: 'esm',
  banner: {
    js: `import { createRequire as requireFrom } from 'node:module';\nconst require = requireFrom(import.meta.url);\n${licences(...TSCONFIG_READER)}`,
  },
  minifyWhitespace: true,
  lineLimit: 120,
});
writeFileSync(
  'dist/register.cjs',
  `'use strict';\nrequire('./pcidrv.cjs').register().register();\n`,
);
writeFileSync('dist/import.cjs', `'use strict';\nmodule.exports = (name) => import(name);\n`);
writeFileSync('dist/worker.cjs', `'use strict';\nrequire('./pcidrv.cjs').worker().start();\n`);

for (const name of ['index', 'testing']) {
  const names = Object.keys(require('../dist/pcidrv.cjs')[name]());
  writeFileSync(
    `dist/${name}.js`,
    `import { createRequire } from 'node:module';\n\n` +
      `export const { ${names.join(', ')} } = createRequire(import.meta.url)('./pcidrv.cjs').${name}();\n`,
  );
  // Assigned one by one, which is how Node finds the names for an ES module that imports this.
  writeFileSync(
    `dist/${name}.cjs`,
    `'use strict';\nconst part = require('./pcidrv.cjs').${name}();\n` +
      names.map((each) => `exports.${each} = part.${each};\n`).join(''),
  );
}

// By a Node with no options, since V8 takes a cache only under the flags that it was made with.
execFileSync(process.execPath, ['-e', `require('./bin/code-cache.js').writeCache()`], {
  env: { ...process.env, NODE_OPTIONS: '' },
});

const tsc = (...args) =>
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...args], {
    encoding: 'utf8',
  });
tsc('-p', 'tsconfig.types.json');
// Of the declarations, users need only those that the two entry points lead to.
const reachable = tsc(
  '--ignoreConfig',
  '--listFilesOnly',
  'dist/types/index.d.ts',
  'dist/types/testing/index.d.ts',
);
for (const file of readdirSync('dist/types', { recursive: true })) {
  if (file.endsWith('.ts') && !reachable.includes(`dist/types/${file}\n`)) {
    rmSync(`dist/types/${file}`);
  }
}
