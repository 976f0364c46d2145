import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';

import * as api from 'pcidrv';
import * as testing from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { cli, ROOT } from '../support/cli.js';
import { blocksOf, PAGES, readPage } from '../support/docs.js';
import { fixtureTree, scratch } from '../support/scratch.js';
import { typeErrors } from '../support/type-check.js';

test('every TypeScript block type-checks', () => {
  const files = PAGES.flatMap((page) =>
    blocksOf(page).flatMap(({ language, text, file }, index) =>
      language === 'ts' ? [[`${page}/${file ?? `block${index}.ts`}`, text]] : [],
    ),
  );
  const folder = scratch(Object.fromEntries(files));
  expect(files.length).toBeGreaterThan(10);
  expect(typeErrors(files.map(([name]) => join(folder, name)))).toBe('');
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const targets = [...readPage(page).matchAll(/\]\(([^)#]+)/g)].map(([, target]) => target);
  expect(targets.filter((target) => !existsSync(join(ROOT, dirname(page), target)))).toEqual([]);
});

test('the references name every export and every flag', async () => {
  expect(
    Object.keys({ ...api, ...testing }).filter(
      (name) => !readPage('docs/api.md').includes(`\`${name}`),
    ),
  ).toEqual([]);
  for (const file of readdirSync(join(ROOT, 'src/cli/commands'))) {
    const { stdout } = await cli(fixtureTree(), [file.replace('.ts', ''), '--help']);
    const flags = [...stdout.matchAll(/^ {2}(--[\w-]+)/gm)].map(([, flag]) => flag);
    expect(flags.filter((flag) => !readPage('docs/commands.md').includes(`\`${flag}`))).toEqual([]);
  }
});
