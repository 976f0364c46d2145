// Written by pcidrv import, from 'csr.csv'. Importing again replaces this file.
import { defineRegisters } from 'pcidrv';

/** Offsets count from the address 0xf0000000. */
export default defineRegisters({
  dma: {
    offset: 0x40,
    registers: {
      base: { offset: 0x00, width: 32, words: { bits: 8, stride: 4, order: 'high-first' } },
      irq_count: { offset: 0x10, width: 8, words: { bits: 8, stride: 4 }, access: 'ro' },
    },
  },
  dma_irq: {
    offset: 0x60,
    registers: {
      ev_pending: { offset: 0x00, width: 8, words: { bits: 8, stride: 4 }, access: 'w1c' },
    },
  },
});
