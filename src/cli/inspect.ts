import { InvalidArgumentError, Option, type Command } from 'commander';

import { PcidrvError } from '../base/errors.js';
import { integerIn } from './options.js';

interface Address {
  readonly host: string;
  readonly port: number;
}

export interface InspectOptions {
  inspect?: Address;
  inspectBrk?: Address;
}

const DEFAULT: Address = { host: '127.0.0.1', port: 9229 };
const FLAGS = {
  '--inspect': `let a debugger attach (default: ${DEFAULT.host}:${DEFAULT.port})`,
  '--inspect-brk': "also wait for it, and stop at the driver's first line",
};

/** A day. Timers go on while a debugger holds the program, so any real deadline would misfire. */
export const TEARDOWN_TIMEOUT_IN_DEBUGGER = 86_400_000;

/** As in Node, a value has to follow an `=`, so the next word is never taken for one. */
export function addInspectOptions(command: Command): void {
  for (const [flag, help] of Object.entries(FLAGS)) {
    const option = new Option(`${flag} [address]`, help).argParser(parseAddress);
    option.flags = `${flag}[=[host:]port]`;
    command.addOption(option);
  }
  const parse = command.parseOptions.bind(command);
  command.parseOptions = (args) => {
    const end = args.includes('--') ? args.indexOf('--') : args.length;
    return parse(
      args.map((arg, at) =>
        at < end && Object.hasOwn(FLAGS, arg) ? `${arg}=${DEFAULT.port}` : arg,
      ),
    );
  };
}

/** Returns whether a debugger was asked for. With --inspect-brk, it blocks until one attaches. */
export async function openInspector({ inspect, inspectBrk }: InspectOptions): Promise<boolean> {
  const address = inspectBrk ?? inspect;
  if (!address) return false;
  const inspector = await import('node:inspector');
  // It is open already under `node --inspect`. A failure is printed by Node, not thrown.
  if (!inspector.url()) inspector.open(address.port, address.host);
  if (!inspector.url()) {
    throw new PcidrvError(
      'EADDRNOTAVAIL',
      `cannot listen for a debugger on port ${address.port} of ${address.host}`,
      {
        hint: `give another address, or ${inspectBrk ? '--inspect-brk' : '--inspect'}=0 for any free port`,
      },
    );
  }
  if (inspectBrk) inspector.waitForDebugger();
  return true;
}

function parseAddress(text: string): Address {
  const [, ipv6, name, port] = /^(?:\[(.+)\]:|([^:]+):)?(\d+)$/.exec(text) ?? [];
  if (!port) throw new InvalidArgumentError('Give a port, as in 9229 or 127.0.0.1:9229.');
  return { host: ipv6 ?? name ?? DEFAULT.host, port: integerIn(0, 65_535)(port) };
}
