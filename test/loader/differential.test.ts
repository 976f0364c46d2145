// Each program is compiled by tsc and run by Node, and also run by pcidrv. Both must log the same.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import { compilePlainGraph } from '../../src/loader/plain-graph.js';
import { Projects } from '../../src/loader/projects.js';
import { cli, ROOT, start } from '../support/cli.js';
import { moduleWith } from '../support/module-source.js';
import { fixtureTree, scratch } from '../support/scratch.js';
import * as corpus from './corpus.js';

const { LEGACY_DECORATORS, ...STANDARD } = corpus;

const runner = (names) => `import { inspect } from 'node:util';
  const results = {};
  for (const [index, name] of ${JSON.stringify(names)}.entries()) {
    const lines = (results[name] = []);
    globalThis.log = (...values) => void lines.push(inspect(values, { depth: 9 }));
    await import('./' + index + '/main.js').catch((error) => lines.push('threw ' + error));
  }
  console.log(JSON.stringify(results));`;

/** Runs the programs that need no hooks, each as a driver of its own, since the runner needs them. */
async function runPlain(cwd, programs) {
  const drivers = Object.entries(programs).flatMap(([name, program], index) => {
    const path = join(cwd, `plain-${index}.ts`);
    writeFileSync(
      join(cwd, `log-${index}.ts`),
      `import { inspect } from 'node:util';
      globalThis.log = (...values) => console.log(JSON.stringify([${JSON.stringify(name)}, inspect(values, { depth: 9 })]));`,
    );
    writeFileSync(path, moduleWith('', `import './log-${index}.js'; import './${index}/main.js';`));
    // A top-level await would bring in the hooks for all that follow.
    const mayWait = JSON.stringify(program).includes('await');
    return !mayWait && compilePlainGraph(path, new Projects(() => {})) ? [path] : [];
  });
  const result = await cli(fixtureTree(), ['run', ...drivers, '--once'], { cwd });
  expect(result).toMatchObject({ status: 0, stderr: '' });
  const logs = {};
  for (const [name, line] of result.stdout
    .trim()
    .split('\n')
    .map((each) => JSON.parse(each))) {
    (logs[name] ??= []).push(line);
  }
  expect(Object.keys(logs)).toHaveLength(drivers.length);
  return logs;
}

test.each([
  ['the defaults', { types: ['node'] }, Object.values(STANDARD)],
  [
    'an old target and legacy decorators',
    { target: 'es2021', experimentalDecorators: true, emitDecoratorMetadata: true },
    [corpus.FIELDS, LEGACY_DECORATORS],
  ],
  [
    'assigned fields and verbatim imports',
    { useDefineForClassFields: false, verbatimModuleSyntax: true },
    [corpus.FIELDS, corpus.IMPORTS],
  ],
])('programs mean what tsc says, with %s', async (_, options, groups) => {
  const programs = Object.assign({}, ...groups);
  const names = Object.keys(programs);
  const files = Object.values(programs).flatMap((program, index) =>
    Object.entries(typeof program === 'string' ? { 'main.ts': program } : program).map(
      ([name, text]) => [`${index}/${name}`, text],
    ),
  );
  const compilerOptions = {
    target: 'es2023',
    lib: ['es2023'],
    module: 'nodenext',
    noCheck: true,
    typeRoots: [join(ROOT, 'node_modules/@types')],
    ...options,
  };
  const project = {
    ...Object.fromEntries(files),
    'package.json': '{ "type": "module" }',
    'base.json': JSON.stringify({ compilerOptions }),
    'tsconfig.json': '{ "extends": "./base.json", /* as tsc allows */ }',
    'run.mjs': runner(names),
  };
  const [built, cwd] = [scratch(project), scratch(project)];
  writeFileSync(
    join(cwd, 'driver.ts'),
    "import './run.mjs'; import { defineModule } from 'pcidrv'; export default defineModule({ name: 'm', init() {} });",
  );

  const node = (...args) => start(process.execPath, args, { cwd: built }).done;
  const [expected, actual] = await Promise.all([
    node(join(ROOT, 'node_modules/typescript/bin/tsc')).then((compiled) => {
      expect(compiled).toMatchObject({ status: 0, stdout: '' });
      return node('run.mjs');
    }),
    cli(fixtureTree(), ['run', 'driver.ts', '--once'], { cwd }),
  ]);
  const logs = JSON.parse(expected.stdout);
  expect(Object.entries(logs).filter(([, lines]) => /^$|threw /.test(lines.join()))).toEqual([]);
  expect(actual).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(actual.stdout)).toEqual(logs);
  expect(logs).toMatchObject(await runPlain(cwd, programs));
});
