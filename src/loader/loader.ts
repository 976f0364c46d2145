import { realpathSync, statSync } from 'node:fs';
import nodeModule from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MessageChannel } from 'node:worker_threads';

import { orAbsent } from '../base/attempt.js';
import { codeOf, messageOf, PcidrvError, UsageError } from '../base/errors.js';
import { show } from '../base/format.js';
import { Module } from '../core/module.js';
import { packagePath, packageRequire } from '../installation.js';
import type { OnFile } from './hooks.js';
import { livePath, stampOf } from './live-files.js';

/**
 * Imports users' TypeScript and JavaScript. Node's hooks are global, so a process has one of these.
 */
export class Loader {
  /** The files of the current generation, with their stamps from just before they were read. */
  private readonly files = new Map<string, string>();
  private generation = 0;
  private hooked: Promise<void> | undefined;

  async importFile(file: string): Promise<Record<string, unknown>> {
    const path = this.checkFile(file);
    await (this.hooked ??= installHooks((each, stamp) => this.note(each, stamp)));
    try {
      const query = this.generation > 0 ? `?reload=${this.generation}` : '';
      return (await import(pathToFileURL(path).href + query)) as Record<string, unknown>;
    } catch (error) {
      throw explain(file, error);
    }
  }

  /** A file that is named twice is loaded once. */
  async importModules(files: readonly string[]): Promise<Module[]> {
    const modules = new Map<unknown, Module>();
    for (const file of files) {
      const { default: exported } = await this.importFile(file);
      const module = Module.from(exported);
      if (!module) {
        const found =
          exported === undefined
            ? 'it has no default export'
            : `its default export is ${show(exported)}`;
        throw new UsageError('EINVAL', `${file} exports no driver: ${found}`, {
          hint: 'end it with export default definePciDriver({ … }) or export default defineModule({ … })',
        });
      }
      modules.set(exported, module);
    }
    return [...modules.values()];
  }

  /** A file of this generation that has been saved, created or deleted since it was looked at. */
  findChange(): string | undefined {
    return [...this.files].find(([path, stamp]) => stampOf(path) !== stamp)?.[0];
  }

  /** From now on, imports evaluate their files afresh. */
  startGeneration(): void {
    const { cache } = packageRequire();
    for (const path of this.files.keys()) delete cache[path];
    this.files.clear();
    this.generation++;
  }

  private note(path: string, stamp: string): void {
    if (!this.files.has(path)) this.files.set(path, stamp);
  }

  /** Returns its real path. */
  checkFile(file: string): string {
    // A folder stands for its index.ts.
    const path =
      orAbsent(() => realpathSync(join(file, 'index.ts'))) ??
      orAbsent(() => realpathSync(file)) ??
      resolve(file);
    this.note(path, stampOf(path));
    let isFile: boolean;
    try {
      isFile = statSync(livePath(path)).isFile();
    } catch (cause) {
      const code = codeOf(cause) ?? 'EIO';
      const problem = code === 'ENOENT' ? 'no such file' : messageOf(cause);
      throw new UsageError(code, `cannot load ${file}: ${problem}`, {
        hint: 'check the path; pcidrv new DIR makes a driver to start from',
      });
    }
    if (isFile && /\.(m?ts|[cm]?js)$/i.test(path)) return path;
    throw new UsageError(
      'EINVAL',
      `cannot load ${file}: it is not ${isFile ? 'TypeScript or JavaScript' : 'a file'}`,
      { hint: 'name a .ts, .mts, .js or .mjs file' },
    );
  }
}

async function installHooks(onFile: OnFile): Promise<void> {
  process.setSourceMapsEnabled(true);
  // In-thread hooks came with Node 22.15.
  const { registerHooks } = nodeModule as { registerHooks?: (hooks: object) => void };
  if (registerHooks) {
    const hooks = new (await import('./hooks.js')).Hooks(onFile);
    return registerHooks({ resolve: hooks.resolve.bind(hooks), load: hooks.load.bind(hooks) });
  }
  const { port1, port2 } = new MessageChannel();
  port1.on('message', ([path, stamp]: [string, string]) => onFile(path, stamp)).unref();
  nodeModule.register(pathToFileURL(packagePath('dist/hooks-thread.js')), {
    data: port2,
    transferList: [port2],
  });
}

/** A file that cannot be a driver is wrong usage. One whose own code throws has failed. */
function explain(file: string, error: unknown): PcidrvError {
  const code = codeOf(error) ?? 'EINVAL';
  const message = `cannot load ${file}: ${messageOf(error)}`;
  if (error instanceof UsageError) {
    return new UsageError(code, message, { hint: error.hint, cause: error });
  }
  // Not any SyntaxError: the file's own JSON.parse throws those too.
  if (code === 'ENOEXEC' || /^(The requested module|Named export) /.test(messageOf(error))) {
    return new UsageError(code, message, { hint: 'correct the file, and try again' });
  }
  if (/^(ERR_(MODULE|PACKAGE|UNSUPPORTED|UNKNOWN_FILE)_|MODULE_NOT_FOUND|EACCES$)/.test(code)) {
    return new UsageError(code, message, {
      hint: 'check the import and its permissions, or npm install the package beside the driver',
    });
  }
  return new PcidrvError(code, message, { cause: error });
}
