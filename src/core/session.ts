import type { Environment } from './environment.js';
import { LoadedModule } from './loaded-module.js';
import type { Module } from './module.js';
import { resolveParameters } from './parameters.js';
import { Runtime } from './runtime.js';

/** A set of modules on a `Runtime` of their own. */
export class Session {
  readonly runtime: Runtime;
  readonly loaded: LoadedModule[] = [];
  private stopping: Promise<void> | undefined;

  constructor(environment: Environment) {
    this.runtime = new Runtime(environment);
  }

  /**
   * Runs each `init` in turn and waits for the probes that follow. Returns false if an `init`
   * failed or `stop` came first. Bad parameters throw before any `init` runs.
   */
  async start(
    modules: readonly Module[],
    settings: readonly (readonly [string, string])[] = [],
  ): Promise<boolean> {
    const values = resolveParameters(modules, settings);
    for (const [index, module] of modules.entries()) {
      if (this.stopping) return false;
      const loaded = new LoadedModule(this.runtime, module, values[index]!);
      this.loaded.push(loaded);
      if (!(await loaded.initialised)) return false;
    }
    await this.runtime.settled();
    return this.stopping === undefined;
  }

  /** Tears down every device, then unloads the modules, newest first. Never rejects. */
  stop(): Promise<void> {
    return (this.stopping ??= this.unload());
  }

  private async unload(): Promise<void> {
    // Devices go first, so that children unbind inside their parent's teardown, in its order.
    const unbinding = this.runtime.stop();
    for (const module of this.loaded) module.abort();
    await unbinding;
    for (const module of this.loaded.toReversed()) await module.unload();
  }
}
