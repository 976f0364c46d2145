import { readFileSync, statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

import { transformSync } from 'oxc-transform';

import { messageOf, PcidrvError } from '../base/errors.js';
import { byteSize } from '../base/format.js';
import { livePath } from './live-files.js';

const MAX_SIZE = 64 * 2 ** 20;

/** The module that a file stands for, or `undefined` if it is CommonJS and so Node's to load. */
export function compile(path: string): string | undefined {
  const text = readText(path);
  if (/\.json$/i.test(path)) return compileJson(path, text);
  if (path.endsWith('.js') && !/^\s*(import\s*[\w{*'"]|export\s)|;\s*export\s/m.test(text)) {
    return undefined;
  }

  // The target makes `using` and other new syntax run on the oldest Node that we support.
  const { code, map, errors } = transformSync(path, text, {
    lang: /ts$/i.test(path) ? 'ts' : 'js',
    sourceType: 'module',
    target: 'node20',
    sourcemap: true,
  });
  const error = errors.find(({ severity }) => String(severity) === 'Error');
  if (error) {
    const lines = Buffer.from(text)
      .toString('utf8', 0, error.labels[0]?.start ?? 0)
      .split('\n');
    const [line, column] = [lines.length, lines.at(-1)!.length];
    const source = text.split(/\r?\n/)[line - 1] ?? '';
    const excerpt =
      source.length > 200
        ? ''
        : `\n  ${source}\n  ${source.slice(0, column).replace(/[^\t]/g, ' ')}^`;
    throw new PcidrvError('ENOEXEC', `${path}:${line}:${column + 1}: ${error.message}${excerpt}`);
  }
  const sourceMap = JSON.stringify({
    ...map,
    sources: [pathToFileURL(path).href],
    sourcesContent: undefined,
  });
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(sourceMap).toString('base64')}`;
}

function compileJson(path: string, text: string): string {
  try {
    JSON.parse(text);
  } catch (cause) {
    throw new PcidrvError('ENOEXEC', `${path}: ${messageOf(cause)}`, { cause });
  }
  return `export default JSON.parse(${JSON.stringify(text)});`;
}

/** UTF-8, or UTF-16 where a byte-order mark says so. The mark itself is dropped. */
function readText(path: string): string {
  const live = livePath(path);
  if (statSync(live).size > MAX_SIZE) {
    throw new PcidrvError('ENOEXEC', `${path} is larger than the limit of ${byteSize(MAX_SIZE)}`);
  }
  const bytes = readFileSync(live);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    const line = new TextDecoder(encoding).decode(bytes).split('\uFFFD')[0]!.split('\n').length;
    throw new PcidrvError(
      'ENOEXEC',
      `${path}:${line}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`,
      { cause },
    );
  }
}
