import { constants } from 'node:fs';

import { DeviceGoneError, PcidrvError, UsageError } from '../base/errors.js';
import { show } from '../base/format.js';
import { checkDuration, checkKeys } from '../base/validate.js';
import { PciBusDevice } from '../buses/pci/bus-device.js';
import type { Driver } from '../core/driver.js';
import {
  DEFAULT_TEARDOWN_TIMEOUT,
  type Access,
  type CharacterNode,
  type Environment,
  type Failure,
} from '../core/environment.js';
import type { LogRecord } from '../core/log.js';
import { Module } from '../core/module.js';
import { Session } from '../core/session.js';
import { checkFirmwareName } from '../host/firmware.js';
import { SimulatedDevice } from '../transports/simulator/device.js';
import { SimulatedTransport, UNPLUGGED } from '../transports/simulator/transport.js';
import { openFile, type SimulatedFile } from './file.js';

/** Keeps a driver that polls for ever from exhausting memory. */
const MAX_ACCESSES = 1_000_000;

export interface RunOptions {
  /** Module parameters, as `--param` would set them. */
  readonly params?: Readonly<Record<string, string | number | boolean>>;
  /** What `requestFirmware` finds, by name. */
  readonly firmware?: Readonly<Record<string, Uint8Array>>;
  /** How long each teardown step may take, in milliseconds; 5000 by default. */
  readonly teardownTimeout?: number;
}

/** @internal How the fault sweep reaches into a run. */
export interface Hooks {
  beforeRequest?(request: string): void;
  beforeAccess?(device: SimulatedDevice, description: string): void;
}

/** Drivers at work on simulated devices. Disposing it stops it. */
export class DriverRun implements AsyncDisposable {
  /** What the drivers have logged, oldest first. */
  readonly log: readonly LogRecord[] = [];
  /** The first million accesses, with names where a register map is attached. */
  readonly accesses: readonly Access[] = [];
  /** What `pcidrv run` would have reported as errors. */
  readonly failures: readonly Failure[] = [];
  readonly #session: Session;
  readonly #hooks: Hooks;
  readonly #nodes = new Map<string, CharacterNode>();
  readonly #devices: SimulatedDevice[] = [];
  /** Failures that have been thrown already. */
  #thrown = 0;

  /** @internal */
  constructor(options: RunOptions, hooks: Hooks = {}) {
    this.#hooks = hooks;
    this.#session = new Session(this.#createEnvironment(options));
  }

  /** Plugs in another device, and resolves once it has been probed. Rejects if that fails. */
  async plug(device: SimulatedDevice): Promise<void> {
    await this.#add(device);
    this.#throwFailures();
  }

  /** Opens the character device that a driver has registered under `name`. */
  async open(name: string, flags: number = constants.O_RDWR): Promise<SimulatedFile> {
    const node = this.#nodes.get(name);
    if (!node) throw new PcidrvError('ENOENT', `no character device is named ${name}`);
    return openFile(node, flags);
  }

  /** Tears everything down. Rejects if anything has failed, other than by being unplugged. */
  async stop(): Promise<void> {
    await this.#session.stop();
    for (const device of this.#devices.splice(0)) device.remove = undefined;
    this.#throwFailures();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** @internal Rejects if an init or a probe fails, or nothing matches. It does not tear down. */
  async start(drivers: Drivers, devices: Devices, { params = {} }: RunOptions): Promise<void> {
    const modules = [drivers]
      .flat()
      .map((each) => Module.from(each) ?? notA('a driver or a module', each));
    for (const device of [devices].flat()) void this.#add(device);
    await this.#session.start(
      modules,
      Object.entries(params).map(([key, value]) => [key, String(value)] as const),
    );
    this.#throwFailures();
    const { matched, drivers: registered } = this.#session.runtime;
    if (matched.size === 0 && registered.length > 0 && this.#devices.length > 0) {
      throw new PcidrvError(
        'ENODEV',
        `no simulated device matches ${registered.map(({ name }) => name).join(' or ')}`,
        { hint: 'give the SimulatedDevice the ids that the id table has' },
      );
    }
  }

  #add(device: SimulatedDevice): Promise<void> {
    if (!(device instanceof SimulatedDevice)) notA('a SimulatedDevice', device);
    if (device.remove) {
      throw new PcidrvError('EBUSY', 'this SimulatedDevice is in a run already', {
        hint: 'stop that run first',
      });
    }
    const { runtime } = this.#session;
    const remove = async (): Promise<void> => {
      await runtime.removeDevice(onBus);
      device.remove = undefined;
    };
    const onBus: PciBusDevice = new PciBusDevice(
      {
        identity: device.identify(this.#devices.length),
        bars: () => [...device.bars.values()].map(({ info }) => info),
        open: (events) =>
          new SimulatedTransport(device, events, (access) =>
            this.#hooks.beforeAccess?.(device, access),
          ),
      },
      () => void remove(),
    );
    const probed = runtime.addDevice(onBus);
    this.#devices.push(device);
    device.present = true;
    device.remove = remove;
    return probed;
  }

  #throwFailures(): void {
    const isUnplugging = ({ error }: Failure): boolean =>
      error instanceof DeviceGoneError && error.message.endsWith(UNPLUGGED);
    const fresh = this.failures.slice(this.#thrown).filter((failure) => !isUnplugging(failure));
    this.#thrown = this.failures.length;
    if (fresh[0]) throw fresh[0].error;
  }

  #createEnvironment(options: RunOptions): Environment {
    const { firmware = {}, teardownTimeout = DEFAULT_TEARDOWN_TIMEOUT } = options;
    return {
      teardownTimeout: checkDuration('teardownTimeout', teardownTimeout),
      log: (record) => (this.log as LogRecord[]).push(record),
      report: (failure) => (this.failures as Failure[]).push(failure),
      trace: (event) => {
        if (event.type !== 'access' || this.accesses.length >= MAX_ACCESSES) return;
        const { type: _type, ...access } = event;
        (this.accesses as Access[]).push(access);
      },
      beforeRequest: (request) => this.#hooks.beforeRequest?.(request),
      loadFirmware: async (name) => {
        checkFirmwareName(name);
        if (Object.hasOwn(firmware, name)) return Buffer.from(firmware[name]!);
        throw new PcidrvError(
          'ENOENT',
          `firmware ${name} was not found in the firmware option of this run`,
        );
      },
      publish: async (node) => {
        if (this.#nodes.has(node.name)) {
          throw new PcidrvError('EEXIST', `/dev/${node.name} exists already`);
        }
        this.#nodes.set(node.name, node);
        return { [Symbol.dispose]: () => void this.#nodes.delete(node.name) };
      },
    };
  }
}

export type Drivers = Driver | Module | readonly (Driver | Module)[];
export type Devices = SimulatedDevice | readonly SimulatedDevice[];

/**
 * Runs unmodified drivers on simulated devices, and resolves once every probe is over. If one
 * fails, or no device matches, it tears down and rejects with that error.
 */
export async function runDriver(
  drivers: Drivers,
  devices: Devices = [],
  options: RunOptions = {},
): Promise<DriverRun> {
  checkKeys('the options of runDriver()', options, ['params', 'firmware', 'teardownTimeout']);
  const run = new DriverRun(options);
  try {
    await run.start(drivers, devices, options);
    return run;
  } catch (error) {
    await run.stop().catch(() => undefined);
    throw error;
  }
}

function notA(wanted: string, value: unknown): never {
  throw new UsageError('EINVAL', `${show(value)} is not ${wanted}`);
}
