// A plain driver is loaded with no hooks, and must not be able to tell.
import { expect, test } from 'vitest';

import { compilePlainGraph } from '../../src/loader/plain-graph.js';
import { Projects } from '../../src/loader/projects.js';
import { cli, ROOT } from '../support/cli.js';
import { moduleWith } from '../support/module-source.js';
import { fixtureTree, scratch } from '../support/scratch.js';

const isPlain = (path) => compilePlainGraph(path, new Projects(() => {})) !== undefined;
const main = (imports, body = '') => ({ 'd.ts': moduleWith(body, imports) });
const A = { 'a.ts': "console.log('a'); export let n = 1; export default () => n++;" };

test.each(['pci-testdev.ts', 'edu.ts', 'nvme/index.ts'])('the example %s is plain', (name) => {
  expect(isPlain(`${ROOT}examples/${name}`)).toBe(true);
});

test.each([
  [
    'shared files and live bindings',
    true,
    {
      ...main("import './b'; import up, { n } from './a.js';", 'up(); m.log.info(n);'),
      ...A,
      'b.ts': "/* b */ export { default as up } from './a.ts'; console.log('b', import.meta.url);",
    },
  ],
  [
    'builtins and helpers',
    true,
    main("import { sep } from 'node:path';", 'using _ = null; m.log.info(sep);'),
  ],
  ['a file that throws', true, { ...main("import './a';"), 'a.ts': "\nthrow new Error('no');" }],
  [
    'a top-level await',
    true,
    {
      ...main("import './a'; import { b } from './b';", 'm.log.info(b);'),
      ...A,
      'b.ts': "import { n } from './a'; console.log('b'); export const b = await n;",
    },
  ],
  [
    'an import inside a string',
    false,
    { ...main('', 'm.log.info(`\nimport up from "./a";\n`);'), ...A },
  ],
  ['a missing name', false, { ...main("import { x } from './a';", 'x();'), ...A }],
  ['a missing name of ours', false, main("import { x } from 'pcidrv';", 'x();')],
  ['a missing file', false, { ...main("import './a'; import './b';"), ...A }],
  ['a cycle', false, { ...main("import './a';"), 'a.ts': "import './d'; console.log('a');" }],
  ['a late import', false, { ...main("console.log('d'); import './a';"), ...A }],
  ['a dynamic import', false, { ...main('', "await import('./a');"), ...A }],
  ['import.meta.resolve', false, { ...main('', "m.log.info(import.meta.resolve('./a'));"), ...A }],
  ['a way to require', false, main("import 'node:module';")],
  ['a way to start workers', false, main("import 'node:worker_threads';")],
  ['an export for require', false, main("const a = 1; export { a as 'module.exports' };")],
  ['CommonJS', false, { ...main("import './a.js';"), 'a.js': 'console.log(typeof module);' }],
])('a driver with %s does what it does with hooks', async (_, plain, files) => {
  const cwd = scratch(files);
  expect(isPlain(`${cwd}/d.ts`)).toBe(plain);
  const run = (env) => cli(fixtureTree(), ['run', 'd.ts', '--once'], { cwd, env });
  const [actual, expected] = await Promise.all([
    run(),
    run({ NODE_OPTIONS: '--no-experimental-require-module' }),
  ]);
  expect(actual).toEqual(expected);
});
