import { checkCallback, checkCallbackNames, checkName } from '../base/validate.js';
import { Driver } from './driver.js';
import type { Log } from './log.js';
import { checkParameters, type ParameterTable, type ParameterValues } from './parameters.js';
import type { Registration } from './scope.js';

/** What `init` is given. */
export interface ModuleContext<Params = object> {
  readonly name: string;
  readonly params: Params;
  readonly log: Log;
  /** Aborts when the module starts to unload. */
  readonly signal: AbortSignal;
  /** Offers devices to `driver`. Disposing the result unbinds them. Twice is `EEXIST`. */
  register(driver: Driver): Registration;
}

export interface ModuleDefinition<P extends ParameterTable> {
  readonly name: string;
  readonly description?: string;
  readonly author?: string;
  readonly license?: string;
  readonly params?: P;
  /**
   * May be async. What it returns is disposed at unload, after the drivers. If it throws, what it
   * had registered is undone.
   */
  init(module: ModuleContext<ParameterValues<P>>): unknown;
}

/** Drivers, parameters and state that load and unload together: what `defineModule` returns. */
export class Module {
  readonly name: string;
  /** @internal */
  readonly params: ParameterTable;
  /** @internal */
  readonly definition: ModuleDefinition<never>;

  /** @internal */
  constructor(definition: ModuleDefinition<never>) {
    this.name = checkName('a module', (definition as Partial<typeof definition> | undefined)?.name);
    checkCallback(`init of module ${this.name}`, definition.init);
    checkCallbackNames(`module ${this.name}`, definition, ['init']);
    this.params = definition.params ?? {};
    checkParameters(this.name, this.params);
    this.definition = definition;
  }

  /** @internal A lone driver stands for a module that only registers it. */
  static from(exported: unknown): Module | undefined {
    if (exported instanceof Module) return exported;
    if (!(exported instanceof Driver)) return undefined;
    return defineModule({ name: exported.name, init: (module) => void module.register(exported) });
  }
}

/** Declares a module. A driver file's default export is a module or one driver. */
export function defineModule<P extends ParameterTable = Record<never, never>>(
  definition: ModuleDefinition<P>,
): Module {
  return new Module(definition as unknown as ModuleDefinition<never>);
}
