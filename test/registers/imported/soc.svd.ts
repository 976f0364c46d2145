// Written by pcidrv import, from 'soc.svd'. Importing again replaces this file.
import { defineRegisters } from 'pcidrv';

const Dma0Registers = {
  channel: {
    offset: 0x00,
    count: 2,
    stride: 0x10,
    registers: {
      source: {
        offset: 0x00,
        width: 64,
        split: 'lo-hi',
        reset: 0x0n,
        fields: {
          address: { bits: [63, 2], bigint: true },
        },
      },
    },
  },
  limitA: {
    offset: 0x08,
    width: 16,
    reset: 0x00,
    fields: {
      speed: {
        bits: [2, 0],
        values: {
          slow: 2,
          fast: 5,
        },
      },
    },
  },
  limitB: {
    offset: 0x0a,
    width: 16,
    reset: 0x00,
    fields: {
      speed: {
        bits: [2, 0],
        values: {
          slow: 2,
          fast: 5,
        },
      },
    },
  },
} as const;

/** A design for tests, by Müller™. Offsets count from the address 0x40000000. */
export default defineRegisters({
  uart: {
    offset: 0x00,
    count: 2,
    stride: 0x10,
    registers: {
      /** Control */
      ctrl: {
        offset: 0x00,
        reset: 0x20,
        fields: {
          enable: { bit: 0 },
          mode: {
            bits: [6, 4],
            values: {
              slow: 2,
              fast: 5,
            },
          },
          overrun: { bit: 8, access: 'w1c' },
        },
      },
      rx: { offset: 0x04, width: 8, access: 'ro', readEffect: 'modify', reset: 0x00 },
      peek: { offset: 0x04, width: 16, access: 'ro', readEffect: 'modify', reset: 0x00 },
      tx: { offset: 0x08, access: 'wo', reset: 0x00 },
    },
  },
  dma0: { offset: 0x100, registers: Dma0Registers },
  dma1: { offset: 0x200, registers: Dma0Registers },
});
