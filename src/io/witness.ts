// Finds out which device a user's callback reads, at no cost to the fast paths: for the length of
// one call they are all switched off, and the slow paths tell.

/** Something with a fast path. */
export interface Witnessed {
  setFast(isOn: boolean): void;
}

/** Members leave when they are revoked. */
export const witnessed = new Set<Witnessed>();

let lastDevice: string | undefined;

export function noteAccess(device: string): void {
  lastDevice = device;
}

/** Calls `read`, and names the device that it touched last, if any. */
export function witness<T>(read: () => T): [result: T, device: string | undefined] {
  for (const each of witnessed) each.setFast(false);
  lastDevice = undefined;
  try {
    return [read(), lastDevice];
  } finally {
    for (const each of witnessed) each.setFast(true);
  }
}
