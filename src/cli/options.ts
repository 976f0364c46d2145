import { InvalidArgumentError, Option, type Command } from 'commander';

import { parseInteger } from '../base/numbers.js';
import type { Settings } from '../run/run.js';

export const DEVICE_HELP = 'an address, vendor:device, an interface or disk, or a sysfs path';

const MAX_SECONDS = 86_400;

/** For an option that may be given many times. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

export function integerIn(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = Number(parseInteger(text) ?? NaN);
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

/** Seconds, unless it says otherwise: `5`, `0.5`, `5s`, `500ms`, `2m`. Returns milliseconds. */
export function duration(text: string): number {
  const [, number, unit = 's'] = /^(\d*\.?\d+)\s*(ms|s|m)?$/i.exec(text.trim()) ?? [];
  const milliseconds = Number(number) * { ms: 1, s: 1000, m: 60_000 }[unit.toLowerCase() as 's'];
  if (milliseconds >= 1 && milliseconds <= MAX_SECONDS * 1000) return milliseconds;
  throw new InvalidArgumentError('Give a time from 1 ms to a day, as in 5, 0.5 or 500ms.');
}

export function addParamOption(command: Command): Command {
  return command.option(
    '--param <key=value>',
    'set a module parameter; may be repeated',
    (text, earlier: Settings = []): Settings => {
      const at = text.indexOf('=');
      // A bare key is left for the module to explain, since only it knows the valid ones.
      return [...earlier, at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + 1)]];
    },
  );
}

export function addGuardOptions(command: Command): Command {
  return command
    .option('--force', 'take a device even though it is in use')
    .option('--group', 'also take the other devices of its IOMMU group');
}

/** For the commands that open a device. */
export function addOpenOptions(command: Command): Command {
  const via = new Option(
    '--via <way>',
    'sysfs needs no IOMMU and resets nothing, but has no DMA or interrupts',
  );
  return addGuardOptions(command)
    .addOption(via.choices(['vfio', 'sysfs']).conflicts('qemu'))
    .option('--vf-token <uuid>', 'for a virtual function whose physical function is on VFIO');
}

export interface QemuOptions {
  readonly qemu?: readonly string[];
  readonly qemuArg?: readonly string[];
}

export function addQemuOptions(command: Command): Command {
  return command
    .option(
      '--qemu <spec>',
      "use this QEMU device, with no guest, in place of this machine's; may be repeated",
      collect,
    )
    .option('--qemu-arg <argument>', 'pass one argument to that QEMU; may be repeated', collect)
    .hook('preAction', () => {
      const { qemu, qemuArg } = command.opts<QemuOptions>();
      if (qemuArg && !qemu) command.error('error: --qemu-arg needs --qemu');
    });
}

/**
 * Declares `<device>` and the arguments after it, and calls `action` with them. Under `--qemu` the
 * device may be left out.
 */
export function addDeviceAction<Options extends QemuOptions>(
  command: Command,
  rest: Readonly<Record<string, string>>,
  action: (name: string | undefined, values: string[], options: Options) => Promise<void>,
): Command {
  const all = Object.entries({
    device: `${DEVICE_HELP}; optional if --qemu gives just one`,
    ...rest,
  });
  for (const [name, help] of all) command.argument(`[${name}]`, help);
  return addQemuOptions(command)
    .usage(`[options] ${all.map(([name]) => `<${name}>`).join(' ')}`)
    .action(() => {
      const { args } = command;
      const options = command.opts() as Options;
      if (args.length === all.length) return action(args[0], args.slice(1), options);
      if (options.qemu && args.length === all.length - 1) return action(undefined, args, options);
      return command.error(`error: missing required argument '${all[args.length]![0]}'`);
    });
}

export function addExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText(
    'after',
    `\nExamples:\n${examples.map((line) => `  ${line}`).join('\n')}`,
  );
}
