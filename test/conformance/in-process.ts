import { runDriver } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { cases } from './cases.js';

/** Declares the suite, for a transport that needs no guest. */
export function conformOn(createDevice) {
  test.each(cases)('$name', async ({ name, model, driver }) => {
    let result;
    const running = runDriver(
      driver((outcome) => (result = outcome)),
      createDevice(model),
    ).then((run) => run.stop());
    if (name.includes('DeviceGoneError')) await expect(running).rejects.toThrow('is gone');
    else await running;
    expect(result).toBe('ok');
  });
}
