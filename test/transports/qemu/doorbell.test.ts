import { spawn } from 'node:child_process';
import { writeSync } from 'node:fs';

import { expect, onTestFinished, test, vi } from 'vitest';

import { addon } from '../../../src/native/addon.js';
import { Doorbell } from '../../../src/transports/qemu/doorbell.js';

test('an eventfd that QEMU has made blocking, as it does on receiving one, does not stop us', () => {
  const native = addon();
  const sockets = native.socketPair();
  const watch = vi.spyOn(native, 'watchCounter');
  const write = vi.fn(() => {
    const { fd } = watch.mock.results[0].value;
    if (write.mock.calls.length > 1) return writeSync(fd, new BigUint64Array([1n]));
    // A child's standard streams are made blocking too. It ends a read that does block.
    const script = 'setInterval(() => fs.writeSync(0, new BigUint64Array([1n])), 5000)';
    const child = spawn(process.execPath, ['-e', script], { stdio: [fd, 'ignore', 'ignore'] });
    onTestFinished(() => void child.kill());
  });
  const doorbell = new Doorbell({ write }, sockets[0], 0);
  onTestFinished(() => {
    doorbell.close();
    sockets.forEach((fd) => native.closeDescriptor(fd));
    watch.mockRestore();
  });

  expect(doorbell.allocate(1, 1, () => {})).toBe(0);
  expect(write).toHaveBeenCalledTimes(2);
});
