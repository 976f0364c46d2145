import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { join } from 'node:path';

import { attempt } from '../base/attempt.js';
import { PcidrvError } from '../base/errors.js';
import { findPrograms, requireProgram, runProgram } from '../host/programs.js';
import { userFolder } from '../host/user-folders.js';

const HINT = 'pass --kernel with a kernel that has 9p, virtio, overlay and vfio-pci';

/**
 * The image of Debian's kernel, of a series such as 6.12 or the default one, from the user's cache.
 */
export async function debianKernel(
  series: string | undefined,
  progress: (message: string) => void,
): Promise<string> {
  const kernels = join(userFolder('cache'), 'kernels');
  const folder = join(kernels, `debian-${series ?? 'default'}`);
  if (!existsSync(folder)) {
    const work = attempt(
      `create ${kernels}`,
      () => (mkdirSync(kernels, { recursive: true }), mkdtempSync(join(kernels, 'unpacking-'))),
      { EACCES: 'set XDG_CACHE_HOME to a folder that you can write' },
    );
    const clean = (): void => rmSync(work, { recursive: true, force: true, maxRetries: 3 });
    process.once('exit', clean);
    try {
      await unpack(await download(series, work, progress), join(work, 'tree'), progress);
      // The folder appears whole or not at all. Another pcidrv may have got there first.
      if (!existsSync(folder)) renameSync(join(work, 'tree'), folder);
      progress(`the kernel is kept in ${folder}; nothing was installed`);
    } finally {
      process.off('exit', clean);
      clean();
    }
  }
  return join(folder, 'boot', `vmlinuz-${releaseIn(folder)}`);
}

/** apt gets package lists of its own, so this needs no root and the system's may be stale. */
async function download(
  series: string | undefined,
  work: string,
  progress: (message: string) => void,
): Promise<string> {
  const [aptGet, aptCache] = ['apt-get', 'apt-cache'].map((name) => findPrograms(name)[0]);
  if (!aptGet || !aptCache) {
    throw new PcidrvError(
      'ENOENT',
      "this machine has no kernel that suits a guest, and no apt to fetch Debian's",
      { hint: HINT },
    );
  }
  mkdirSync(join(work, 'lists/partial'), { recursive: true });
  const settings = [
    `Dir::State::Lists=${work}/lists`,
    `Dir::Cache=${work}`,
    'Dir::Cache::pkgcache=',
    'Dir::Cache::srcpkgcache=',
    'Debug::NoLocking=1',
  ];
  const apt = async (program: string, ...args: string[]): Promise<string> =>
    String(
      await runProgram(program, [...settings.flatMap((each) => ['-o', each]), ...args], {
        cwd: work,
        env: { ...process.env, LC_ALL: 'C' },
      }),
    );

  progress('fetching a guest kernel: reading the package lists');
  await apt(
    aptGet,
    'update',
    '-o',
    'APT::Update::Post-Invoke::=',
    '-o',
    'APT::Update::Post-Invoke-Success::=',
  );
  const metas = [...(series ? [`linux-image-${series}-amd64`] : []), 'linux-image-amd64'];
  const depends = await apt(aptCache, 'depends', ...metas).catch(() => '');
  const name = [...depends.matchAll(/Depends: (linux-image-\d\S+)/g)]
    .map((match) => match[1]!)
    .find((each) => series === undefined || each.startsWith(`linux-image-${series}.`));
  if (!name) {
    throw new PcidrvError(
      'ENOENT',
      `apt offers no Debian kernel${series ? ` of series ${series}` : ''} here`,
      { hint: HINT },
    );
  }
  progress(`downloading ${name}`);
  await apt(aptGet, 'download', name);
  return join(
    work,
    readdirSync(work).find((file) => file.endsWith('.deb'))!,
  );
}

async function unpack(
  deb: string,
  tree: string,
  progress: (message: string) => void,
): Promise<void> {
  progress('unpacking it');
  await runProgram(requireProgram('dpkg-deb', 'dpkg'), ['-x', deb, tree]);
  if (!existsSync(join(tree, 'lib'))) symlinkSync('usr/lib', join(tree, 'lib'));
  await runProgram(requireProgram('depmod', 'kmod'), ['-b', tree, releaseIn(tree)]);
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
