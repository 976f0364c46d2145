// A module with no hardware: /dev/secret keeps a few bytes for ordinary programs.
//
//   pcidrv vm
//   pcidrv run examples/secret.ts &
//   echo swordfish > /dev/secret; cat /dev/secret
import { defineModule, PcidrvError, registerMiscDevice } from 'pcidrv';

const MAX_SIZE = 128;

export default defineModule({
  name: 'secret',
  description: `Keeps a secret of up to ${MAX_SIZE} bytes in /dev/secret`,
  license: 'MIT',

  async init(module) {
    const context = {
      secret: Buffer.from('no secret yet\n'),
      bytesRead: 0,
      bytesWritten: 0,
      errors: 0,
    };

    await registerMiscDevice(module, {
      name: 'secret',
      data: context,

      read({ deviceData, position }, size) {
        const bytes = deviceData.secret.subarray(position, position + size);
        deviceData.bytesRead += bytes.length;
        return bytes;
      },

      // A file's first write replaces the secret. Shells write line by line, so later ones add to
      // it.
      write({ deviceData, position }, bytes) {
        const secret = Buffer.concat([deviceData.secret.subarray(0, position), bytes]);
        if (secret.length > MAX_SIZE) {
          deviceData.errors++;
          throw new PcidrvError('EFBIG', `a secret has at most ${MAX_SIZE} bytes`);
        }
        deviceData.secret = secret;
        deviceData.bytesWritten += bytes.length;
      },
    });
    module.log.info('/dev/secret is ready');

    return {
      [Symbol.dispose](): void {
        const { bytesRead, bytesWritten, errors } = context;
        module.log.info(
          `bytes read: ${bytesRead}, bytes written: ${bytesWritten}, errors: ${errors}`,
        );
        context.secret.fill(0);
      },
    };
  },
});
