import type { Environment } from '../core/environment.js';
import { kernelFirmwareFolders, loadFirmware } from '../host/firmware.js';
import type { Machine } from '../host/machine.js';

export type Services = Pick<Environment, 'loadFirmware' | 'publish'>;

/** Firmware from this machine's folders, after `firmwarePath`, and real nodes in its /dev. */
export function hostServices(machine: Machine, firmwarePath: readonly string[] = []): Services {
  return {
    loadFirmware: (name) =>
      loadFirmware([...firmwarePath, ...kernelFirmwareFolders(machine)], name),
    publish: async (node) => (await import('../host/cuse/cuse.js')).publishWithCuse(node),
  };
}
