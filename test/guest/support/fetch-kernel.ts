import { Machine } from '../../../src/host/machine.js';
import { chooseKernel } from '../../../src/vm/kernel.js';
import { chooseRoot } from '../../../src/vm/root.js';

/** Once, before any guest starts, so that no test pays for the download or sees its progress. */
export async function setup(project, root) {
  const { architecture } = chooseRoot(root);
  const { release } = await chooseKernel(
    new Machine('/'),
    architecture,
    process.env.GUEST_KERNEL ?? 'debian',
    console.error,
  );
  console.error(`guest kernel: ${release}`);
  project.provide('guest', { root, arch: architecture.id });
}
