import { readdirSync } from 'node:fs';
import { join } from 'node:path';

import { expect, test, vi } from 'vitest';

import { Machine } from '../../src/host/machine.js';
import { hostArchitecture } from '../../src/vm/architectures.js';
import { chooseKernel } from '../../src/vm/kernel.js';
import { kernelImage } from '../support/kernel-images.js';
import { fixtureTree } from '../support/scratch.js';
import { ubuntuRepository } from '../support/ubuntu-repository.js';

const release = '6.8.0-31-generic';

function onUbuntu(extra) {
  const image = kernelImage(process.arch, release);
  const env = ubuntuRepository({ release, image, modules: { 'modules.builtin': '' }, extra });
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const [machine, notes] = [new Machine(fixtureTree().root), []];
  const choose = (choice) =>
    chooseKernel(machine, hostArchitecture(), choice, (note) => notes.push(note));
  return { choose, notes, kernels: join(env.XDG_CACHE_HOME, 'pcidrv/kernels') };
}

test.each([
  [`, linux-modules-extra-${release}`, { more: '' }],
  ['', undefined],
])("Ubuntu's image and modules%s are fetched, once", async (more, extra) => {
  const { choose, notes } = onUbuntu(extra);
  const kernel = await choose(undefined);
  expect(kernel.release).toBe(release);
  expect(readdirSync(kernel.modules)).toEqual(
    expect.arrayContaining(['modules.dep', ...Object.keys(extra ?? {})]),
  );
  expect(notes.splice(0)).toContain(
    `downloading and unpacking linux-image-${release}, linux-modules-${release}${more}`,
  );
  expect([await choose('debian'), notes]).toEqual([kernel, []]);
});

test('a series that apt does not have is named, and nothing is kept', async () => {
  const { choose, kernels } = onUbuntu();
  await expect(choose('debian:6.1')).rejects.toThrow(/apt offers no \S+ kernel of series 6.1 here/);
  expect(readdirSync(kernels)).toEqual([]);
});
