import { runDriver } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import { simulateEdu, simulateIvshmem, simulateTestdev } from '../support/models.js';
import { cases } from './cases.js';

test.each(cases)('$name', async ({ name, model, driver }) => {
  let result;
  const device = { edu: simulateEdu, testdev: simulateTestdev, ivshmem: simulateIvshmem }[model]();
  const running = runDriver(
    driver((outcome) => (result = outcome)),
    device,
  ).then((run) => run.stop());
  if (name.includes('DeviceGoneError')) await expect(running).rejects.toThrow('is gone');
  else await running;
  expect(result).toBe('ok');
});
