// Opens the device that is named, and only waits for an interrupt.
import '../support/in-guest.js';

import { openDevice } from 'pcidrv';

const dev = await openDevice(process.argv[2], { onLog: ({ message }) => console.log(message) });
dev.setMaster();
dev.allocIrqVectors();
const waiting = dev.requestIrq(0).access(dev).wait({ timeout: 300_000 });
console.log('waiting');
await waiting.catch((error) => console.log(String(error)));
await dev.close().catch(() => {});
