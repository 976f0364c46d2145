// A driver for QEMU's edu device: a factorial by interrupt, and a DMA round trip.
//
//   pcidrv run examples/edu.ts --once --qemu edu
import { randomBytes } from 'node:crypto';

import { defineModule, definePciDriver, defineRegisters, type Driver, type IrqType } from 'pcidrv';

const causes = { factorial: { bit: 0 }, dma: { bit: 8 } } as const;

/** BAR0: docs/specs/edu in QEMU. */
export const Edu = defineRegisters({
  id: {
    offset: 0x00,
    access: 'ro',
    fields: { major: { bits: [31, 24] }, minor: { bits: [23, 16] } },
  },
  invert: { offset: 0x04 },
  factorial: { offset: 0x08 },
  status: {
    offset: 0x20,
    fields: { busy: { bit: 0, access: 'ro' }, interruptWhenDone: { bit: 7 } },
  },
  irqStatus: { offset: 0x24, access: 'ro', fields: causes },
  irqRaise: { offset: 0x60, access: 'wo', fields: causes },
  irqAcknowledge: { offset: 0x64, access: 'wo', fields: causes },
  dmaSource: { offset: 0x80, width: 64 },
  dmaDestination: { offset: 0x88, width: 64 },
  dmaCount: { offset: 0x90, width: 64 },
  dmaCommand: {
    offset: 0x98,
    fields: {
      run: { bit: 0 },
      direction: { bits: [1, 1], values: { toDevice: 0, toMemory: 1 } },
      interruptWhenDone: { bit: 2 },
    },
  },
});

/** The device's own 4 KiB, which only DMA reaches. Older QEMU aborts if its last byte is used. */
const DEVICE_BUFFER = 0x40000;
const LENGTH = 2048;
const TIMEOUT = 2000;

function createDriver(types: IrqType[]): Driver {
  return definePciDriver({
    name: 'edu',
    ids: [{ vendor: 0x1234, device: 0x11e8 }],

    async probe(dev) {
      dev.enableMemory();
      const regs = Edu.attach(dev.mapBar(0, { minSize: Edu.size }).access(dev));
      const { major, minor } = regs.id.readFields();

      // edu has no reset, so an earlier driver may have left an interrupt pending.
      const acknowledge = (): void => regs.irqAcknowledge.write(regs.irqStatus.read());
      acknowledge();
      dev.setMaster();
      dev.setDmaMask(28);
      const { type } = dev.allocIrqVectors({ types });
      const irq = dev.requestIrq(0, acknowledge).access(dev);
      const interrupt = (): Promise<number> => irq.wait({ timeout: TIMEOUT, signal: dev.signal });
      dev.log.info(`version ${major}.${minor}, interrupts by ${type}`);

      regs.status.update({ interruptWhenDone: true });
      regs.factorial.write(10);
      await interrupt();
      dev.log.info(`10! = ${regs.factorial.read()}`);

      const transfer = (
        direction: 'toDevice' | 'toMemory',
        from: number,
        to: number,
      ): Promise<number> => {
        regs.dmaSource.write(from);
        regs.dmaDestination.write(to);
        regs.dmaCount.write(LENGTH);
        regs.dmaCommand.write({ run: true, direction, interruptWhenDone: true });
        return interrupt();
      };
      const sent = dev.allocDma(LENGTH, { direction: 'to-device' }).access(dev);
      const received = dev.allocDma(LENGTH, { direction: 'from-device' }).access(dev);
      randomBytes(LENGTH).copy(sent.bytes);
      await transfer('toDevice', sent.iova, DEVICE_BUFFER);
      await transfer('toMemory', DEVICE_BUFFER, received.iova);
      // edu reports a failed transfer as done, so only the bytes can tell.
      if (!received.bytes.equals(sent.bytes)) throw new Error('DMA round trip: the bytes differ');
      dev.log.info(`DMA round trip: ${LENGTH} bytes match`);
      return regs;
    },

    unbind(_dev, regs) {
      regs.status.update({ interruptWhenDone: false });
    },
  });
}

export default defineModule({
  name: 'edu',
  description: "Factorials and DMA on QEMU's edu device",
  license: 'MIT',
  params: { intx: { type: 'boolean', default: false, description: 'use INTx even if MSI works' } },
  init(module) {
    module.register(createDriver(module.params.intx ? ['intx'] : ['msi', 'intx']));
  },
});
