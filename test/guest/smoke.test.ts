import { expect, test } from 'vitest';

import { startVm } from '../support/cli.js';

test('bind, run and unbind leave the device as it was found', async () => {
  const state =
    'cat /sys/bus/pci/devices/0000:00:04.0/driver_override; ls /sys/bus/pci/devices/0000:00:04.0 | grep -cx driver';
  const script = `pcidrv bind 0000:00:04.0 && pcidrv run examples/pci-testdev.ts --once && pcidrv unbind 0000:00:04.0 || exit; ${state}; node -v`;
  const { status, stdout, stderr } = await startVm(['--', 'sh', '-c', script], { input: '' }).done;
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout.split('\n')).toEqual([
    '0000:00:04.0 is now bound to vfio-pci (it had no driver)',
    'pci-testdev 0000:00:04.0: data-match count: 1',
    '0000:00:04.0 is unbound, and has no driver',
    '(null)',
    '0',
    process.version,
    '',
  ]);
});
