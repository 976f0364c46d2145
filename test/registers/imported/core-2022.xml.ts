// Written by pcidrv import, from 'core-2022.xml'. Importing again replaces this file.
import { defineRegisters } from 'pcidrv';

export const Control = defineRegisters({
  regs: {
    offset: 0x00,
    registers: {
      event: {
        offset: 0x30,
        count: 2,
        stride: 0x08,
        fields: {
          busy: { bit: 0, access: 'ro' },
          done: { bit: 1, access: 'w0c' },
          start: { bit: 4, access: 'w1s' },
        },
      },
    },
  },
});

export const Map2nd_port = defineRegisters({
  keys: {
    offset: 0x00,
    registers: {
      key: { offset: 0x00, width: 48, words: { bits: 16 } },
    },
  },
});
