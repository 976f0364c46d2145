import type { Source } from './text.js';

/** A `'use strict'` counts only while no statement comes before it. */
const PREAMBLE = /^(?:#!.*)?(?:\s|\/\/.*|\/\*[^]*?\*\/|(['"])use strict\1;?)*/;

/** Makes a debugger stop before the first statement. No line moves. */
export function withPause(source: Source): Source {
  const { length } = PREAMBLE.exec(source.text)![0];
  const text = `${source.text.slice(0, length)}debugger;${source.text.slice(length)}`;
  return { ...source, text, original: source.text };
}
