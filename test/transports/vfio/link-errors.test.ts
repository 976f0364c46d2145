import { expect, test, vi } from 'vitest';

import { Machine } from '../../../src/host/machine.js';
import { devicePath } from '../../../src/host/pci-devices.js';
import { LinkErrors } from '../../../src/transports/vfio/link-errors.js';
import { fixtureTree } from '../../support/scratch.js';

const [PORT, CARD] = ['0000:00:01.0', '0000:01:00.0'];

test.each([
  ['a burst of errors that are not fatal', { nonfatal: 2 }, [2, 0]],
  ['one of each', { nonfatal: 1, fatal: 1 }, [1, 1]],
  ['errors that the kernel does not count', {}, [0, 2]],
])('two signals for %s', (_, counts, expected) => {
  const tree = fixtureTree().addDevice(PORT, { class: 0x060400 }).addDevice(CARD, { parent: PORT });
  const errors = new LinkErrors(new Machine(tree.root), CARD);
  for (const [kind, count] of Object.entries(counts)) {
    tree.write(devicePath(PORT, `aer_rootport_total_err_${kind}`), String(count));
  }
  const events = { warn: vi.fn(), vanished: vi.fn() };
  errors.report(events);
  errors.report(events);
  expect([events.warn.mock.calls.length, events.vanished.mock.calls.length]).toEqual(expected);
});

test('a fatal error that has not been signalled yet explains a dead device', () => {
  const tree = fixtureTree().addDevice(PORT, { class: 0x060400 }).addDevice(CARD, { parent: PORT });
  const errors = new LinkErrors(new Machine(tree.root), CARD);
  expect(errors.explain('it is silent')).toBe('it is silent');
  tree.write(devicePath(PORT, 'aer_rootport_total_err_fatal'), '1');
  expect(errors.explain('it is silent')).toContain('a fatal PCI Express error');
});
