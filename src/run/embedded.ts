import { UsageError } from '../base/errors.js';
import { show } from '../base/format.js';
import { checkDuration } from '../base/validate.js';
import type { Driver } from '../core/driver.js';
import { DEFAULT_TEARDOWN_TIMEOUT, type Environment, type Failure } from '../core/environment.js';
import { Module } from '../core/module.js';
import type { SourceOptions } from '../transports/source.js';
import { Devices } from './devices.js';
import { Run } from './run.js';

export type Drivers = Driver | Module | readonly (Driver | Module)[];

/** @internal */
export interface Embedding {
  readonly environment: Omit<Environment, 'teardownTimeout'>;
  readonly teardownTimeout: number | undefined;
  readonly devices: SourceOptions;
  /** Whether a failure is one that `stop` does not reject for. */
  isExcused(error: unknown): boolean;
}

/** @internal A run inside somebody's program. It owns its devices, and throws what goes wrong. */
export class EmbeddedRun {
  readonly run: Run;
  /** Failures that have not been thrown yet. */
  private readonly fresh: Failure[] = [];
  private stopping: Promise<void> | undefined;

  constructor(private readonly embedding: Embedding) {
    const { environment, teardownTimeout = DEFAULT_TEARDOWN_TIMEOUT } = embedding;
    this.run = new Run(new Devices(embedding.devices), {
      ...environment,
      teardownTimeout: checkDuration('teardownTimeout', teardownTimeout),
      report: (failure) => {
        this.fresh.push(failure);
        environment.report(failure);
      },
    });
  }

  /** Rejects if an init or a probe fails, or nothing matches. It does not tear down. */
  async start(drivers: Drivers, devices: unknown, params: object = {}): Promise<void> {
    const modules = [drivers].flat().map(toModule);
    const found = await this.run.devices.add([devices].flat());
    await this.run.start(
      modules,
      Object.entries(params).map(([key, value]) => [key, String(value)] as const),
    );
    this.throwFailures();
    if (found.length > 0) this.run.checkMatched();
  }

  /** Awaits `starting`. If that rejects, this tears down before it does too. */
  async orStop(starting: Promise<unknown>): Promise<void> {
    try {
      await starting;
    } catch (error) {
      await this.tearDown();
      throw error;
    }
  }

  async plug(device: unknown): Promise<void> {
    await this.run.plug(device);
    this.throwFailures();
  }

  async stop(): Promise<void> {
    await this.tearDown();
    this.throwFailures();
  }

  /** Never rejects. */
  tearDown(): Promise<void> {
    return (this.stopping ??= this.end());
  }

  private async end(): Promise<void> {
    const { run } = this;
    await run.stop();
    await run.devices.close().catch((error: unknown) => {
      run.runtime.environment.report({ source: 'pcidrv', step: 'giving devices back', error });
    });
  }

  private throwFailures(): void {
    const failure = this.fresh.splice(0).find(({ error }) => !this.embedding.isExcused(error));
    if (failure) throw failure.error;
  }
}

function toModule(driver: unknown): Module {
  const module = Module.from(driver);
  if (module) return module;
  throw new UsageError('EINVAL', `${show(driver)} is not a driver or a module`);
}
