import { COMMAND } from '../buses/pci/config-space.js';
import type { Lose, Port } from '../io/port.js';
import type { Presence } from '../native/mapped-port.js';

/** The one bit of the status register that VFIO makes up. */
const STATUS_CAPABILITIES = 0x10;

/**
 * Tells a dead device from a live one by its config space. `decoding` is the command bit that the
 * region needs, if any.
 */
export function presenceOf(config: () => Port, decoding: number, lose: Lose): Presence {
  // Reserved bits keep the command and status registers of a live device from being all ones.
  // The ids would not do: VFIO answers for them itself, and a virtual function's are all ones.
  const diagnose = (): string | undefined => {
    const command = config().read(COMMAND.offset, 32);
    if (((command >>> 16) | STATUS_CAPABILITIES) === 0xffff) {
      return 'it reads as all ones, so it was removed or lost its link';
    }
    if ((command & decoding) === decoding) return undefined;
    return `its ${decoding === COMMAND.io ? 'port I/O' : 'memory'} decoding is switched off`;
  };
  return {
    check: () => {
      const reason = diagnose();
      if (reason) throw lose(reason);
    },
    faulted: () => {
      if (decoding === 0) throw lose('it was removed, or its config space does not answer');
      throw lose(diagnose() ?? 'it is in D3hot, or its memory decoding was off');
    },
  };
}
