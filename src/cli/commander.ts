import { createRequire } from 'node:module';

import type * as Commander from 'commander';

// Required, not imported: importing CommonJS makes Node start a WebAssembly lexer, which in an
// emulated guest takes longer than all the rest of `pcidrv list`.
export const { Command, CommanderError, InvalidArgumentError, Option } = createRequire(
  import.meta.url,
)('commander') as typeof Commander;

export type Command = Commander.Command;
