import { Machine } from '../../../src/host/machine.js';
import { chooseKernel } from '../../../src/vm/kernel.js';

/** Once, before any guest starts, so that no test pays for the download or sees its progress. */
export async function setup() {
  const { release } = await chooseKernel(
    new Machine('/'),
    process.env.GUEST_KERNEL ?? 'debian',
    console.error,
  );
  console.error(`guest kernel: ${release}`);
}
