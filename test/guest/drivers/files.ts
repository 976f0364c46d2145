import { once } from 'node:events';

import { defineModule, PcidrvError, registerMiscDevice } from 'pcidrv';

/** _IOWR('t', 1, uint32_t) */
const INCREMENT = 0xc0047401;

export default defineModule({
  name: 'files',
  async init(module) {
    await registerMiscDevice(module, {
      name: 'counter',
      mode: 0o644,
      data: { opened: 0 },
      open: async (device) => ({ number: ++device.opened }),
      read: (file) => (file.position === 0 ? `file ${file.data.number}\n` : ''),
      write: (_file, bytes) => module.log.info(`took ${bytes.length}`),
      ioctl(_file, { command, input, output }) {
        if (command !== INCREMENT) throw new PcidrvError('ENOTTY', 'unknown');
        output.writeUInt32LE(input.readUInt32LE() + 1);
        return 7;
      },
      release: (file) => module.log.info(`released ${file.data.number}`),
    });
    await registerMiscDevice(module, {
      name: 'blocker',
      async read(_file, _size, { signal }) {
        module.log.info('blocked');
        await once(signal, 'abort');
        module.log.info('woken');
        signal.throwIfAborted();
      },
    });
    await registerMiscDevice(module, { name: 'null' }).catch((error) =>
      module.log.info(`null: ${error.code}`),
    );
  },
});
