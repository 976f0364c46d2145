import { realpathSync } from 'node:fs';
import type {
  LoadFnOutput,
  LoadHookContext,
  ResolveFnOutput,
  ResolveHookContext,
} from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';

import { orAbsent } from '../base/attempt.js';
import { packagePath } from '../installation.js';
import { compile } from './compile.js';
import { stampOf } from './live-files.js';

/** Hears of each file that a driver is made of, or would be if it existed, before it is read. */
export type OnFile = (path: string, stamp: string) => void;

/**
 * Node's module hooks for driver files. They never await, and return what `next` returns, so they
 * serve both as in-thread hooks and on the hooks thread of older Node.
 */
export class Hooks {
  private readonly own = pathToFileURL(packagePath('dist/')).href;

  constructor(private readonly onFile: OnFile) {}

  resolve<Next>(
    specifier: string,
    context: ResolveHookContext,
    next: (specifier: string, context?: Partial<ResolveHookContext>) => Next,
  ): Next | ResolveFnOutput {
    // Always the pcidrv that is running, so that a driver needs none installed and gets our
    // classes.
    if (specifier === 'pcidrv') return { url: `${this.own}index.js`, shortCircuit: true };
    if (specifier === 'pcidrv/testing') return { url: `${this.own}testing.js`, shortCircuit: true };
    if (specifier.startsWith('@oxc-project/runtime/')) {
      return next(specifier, { ...context, parentURL: `${this.own}index.js` });
    }

    const { parentURL } = context;
    const isImport = !context.conditions.includes('require');
    if (!isImport || !parentURL || !/^(\.\.?(\/|$)|\/|file:)/.test(specifier)) {
      return next(specifier, context);
    }
    const url = new URL(specifier, parentURL);
    if (!this.isDriverFile(parentURL) && !this.isDriverFile(url.href)) {
      return next(specifier, context);
    }

    for (const path of candidates(fileURLToPath(url))) {
      const stamp = stampOf(path);
      const real = (stamp && orAbsent(() => realpathSync(path))) || path;
      this.onFile(real, real === path ? stamp : stampOf(real));
      // The query tells one reload from the next. Passing it on reloads the imports too.
      const query = url.search || new URL(parentURL).search;
      if (stamp) return { url: pathToFileURL(real).href + query, shortCircuit: true };
    }
    return next(specifier, context);
  }

  load<Next>(
    url: string,
    context: LoadHookContext,
    next: (url: string, context?: LoadHookContext) => Next,
  ): Next | LoadFnOutput {
    const isOurs =
      this.isDriverFile(url) &&
      /\.(m?[jt]s|json)(\?|$)/i.test(url) &&
      !context.conditions?.includes('require');
    const source = isOurs ? compile(fileURLToPath(url)) : undefined;
    return source === undefined
      ? next(url, context)
      : { format: 'module', source, shortCircuit: true };
  }

  /** TypeScript anywhere, and any other file that is not part of an installed package. */
  private isDriverFile(url: string): boolean {
    if (!url.startsWith('file:') || url.startsWith(this.own)) return false;
    return /\.m?ts(\?|$)/i.test(url) || !url.includes('/node_modules/');
  }
}

/** As TypeScript and bundlers read an import: `./a.js` and `./a` may both mean `./a.ts`. */
function candidates(path: string): string[] {
  if (/\.m?js$/.test(path)) return [path, path.replace(/js$/, 'ts')];
  const endings = ['.ts', '.mts', '.js', '.mjs'];
  return [
    path,
    ...[path, `${path.replace(/\/$/, '')}/index`].flatMap((stem) =>
      endings.map((ending) => stem + ending),
    ),
  ];
}
