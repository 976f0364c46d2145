import { runDriver, sweepFaults } from 'pcidrv/testing';
import { expect, test } from 'vitest';

import auxiliary from '../../examples/auxiliary.js';
import edu from '../../examples/edu.js';
import testdev from '../../examples/pci-testdev.js';
import secret from '../../examples/secret.js';
import { simulateEdu, simulateTestdev } from '../support/models.js';

test.each(['msi', 'intx'])('edu passes on a simulated edu, by %s', async (type) => {
  const device = simulateEdu();
  await using run = await runDriver(edu, device, { params: { intx: type === 'intx' } });
  expect(run.log.map(({ message }) => message)).toEqual([
    `version 1.0, interrupts by ${type}`,
    '10! = 3628800',
    'DMA round trip: 2048 bytes match',
  ]);
  expect(device.dmaFaults).toEqual([]);
});

test.each([
  ['edu', edu, simulateEdu, 30],
  ['pci-testdev', testdev, simulateTestdev, 10],
  ['auxiliary', auxiliary, simulateTestdev, 10],
  ['secret', secret, () => [], 2],
])('the sweep finds nothing in %s', async (_, driver, createDevice, atLeast) => {
  const { runs, findings } = await sweepFaults(driver, createDevice, { timeout: 10_000 });
  expect(findings).toEqual([]);
  expect(runs).toBeGreaterThanOrEqual(atLeast);
});
