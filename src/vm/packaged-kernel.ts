import { existsSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';

import { PcidrvError } from '../base/errors.js';
import { findPrograms, requireProgram, runProgram } from '../host/programs.js';
import { Apt } from './apt.js';
import { X64, type Architecture } from './architectures.js';
import { cachedFolder } from './cache.js';

const HINT = 'pass --kernel with a kernel that has 9p, virtio, overlay and vfio-pci';

/**
 * The image of Debian's kernel, or on Ubuntu of Ubuntu's, from the user's cache. It is of a series
 * such as 6.12, or the default one.
 */
export async function packagedKernel(
  architecture: Architecture,
  series: string | undefined,
  progress: (message: string) => void,
): Promise<string> {
  const suffix = architecture === X64 ? '' : `-${architecture.debian}`;
  const name = `kernels/debian-${series ?? 'default'}${suffix}`;
  const kept = await cachedFolder(name, async ({ tree, work, folder }) => {
    if (findPrograms('apt-get').length === 0) {
      throw new PcidrvError(
        'ENOENT',
        'this machine has no kernel that suits the guest, and no apt to fetch one',
        { hint: HINT },
      );
    }
    progress('fetching a guest kernel: reading the package lists');
    const apt = await Apt.open(work, architecture);
    const packages = await findPackages(apt, architecture, series);
    progress(`downloading and unpacking ${packages.join(', ')}`);
    await apt.unpack(packages, tree);
    if (!existsSync(join(tree, 'lib'))) symlinkSync('usr/lib', join(tree, 'lib'));
    await runProgram(requireProgram('depmod', 'kmod'), ['-b', tree, releaseIn(tree)]);
    progress(`the kernel is kept in ${folder}; nothing was installed`);
  });
  return join(kept, 'boot', `vmlinuz-${releaseIn(kept)}`);
}

/** The packages with a kernel's image and its modules. Debian has one, and Ubuntu two or three. */
async function findPackages(
  apt: Apt,
  { debian, title }: Architecture,
  series: string | undefined,
): Promise<string[]> {
  const flavours = [...(series ? [`${series}-${debian}`] : []), debian, 'generic'];
  for (const flavour of flavours) {
    const direct = await apt.dependencies(`linux-image-${flavour}`);
    const image = direct.find(
      (name) =>
        /^linux-image-\d/.test(name) && (!series || name.startsWith(`linux-image-${series}.`)),
    );
    if (!image) continue;
    // The other dependencies are firmware, microcode and tools, which no guest needs.
    const needed = [...direct, ...(await apt.dependencies(image))];
    const modules = ['modules', 'modules-extra'].map((kind) => image.replace('image', kind));
    return [image, ...modules.filter((name) => needed.includes(name))];
  }
  throw new PcidrvError(
    'ENOENT',
    `apt offers no ${title} kernel${series ? ` of series ${series}` : ''} here`,
    { hint: HINT },
  );
}

function releaseIn(tree: string): string {
  const [release] = existsSync(join(tree, 'lib/modules'))
    ? readdirSync(join(tree, 'lib/modules'))
    : [];
  if (release) return release;
  throw new PcidrvError('ENOENT', `${tree} holds no kernel`, {
    hint: 'delete that folder, and it is fetched again',
  });
}
