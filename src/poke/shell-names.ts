// The shell's `regs`: arrays take an index in brackets, names complete, and a wrong one is explained.
import { suggest } from '../base/nearest.js';
import type { RegisterArray } from '../registers/declaration.js';
import { AttachedRegister } from '../registers/register.js';

/** What `await`, `inspect` and `JSON.stringify` look for in any object. */
const PROBED = ['then', 'href', 'inspect', 'toJSON'];
const METHODS = [
  'read',
  'readFields',
  'write',
  'update',
  'poll',
  'fields',
  'offset',
  'description',
];

/** `member` is what `attach` has returned, or a part of that. */
export function forShell(member: object, path: string): object {
  if (member instanceof AttachedRegister) return member;
  if (isArray(member)) {
    const at = (index: number): object => forShell(member.at(index), `${path}[${index}]`);
    return withFallback({ length: member.length, at }, (key) => at(Number(key)));
  }
  const entries = Object.entries(member).map(([key, each]) => [
    key,
    forShell(each as object, `${path}.${key}`),
  ]);
  return withFallback(Object.fromEntries(entries) as object, (key) => {
    throw new RangeError(`${path} has no '${key}'${suggest(key, Object.keys(member))}`);
  });
}

function isArray(member: object): member is RegisterArray<object> {
  return 'at' in member && typeof member.at === 'function';
}

function withFallback(object: object, missing: (key: string) => unknown): object {
  const get = (target: object, key: string | symbol): unknown =>
    typeof key === 'symbol' || key in target || PROBED.includes(key)
      ? Reflect.get(target, key)
      : missing(key);
  return Object.setPrototypeOf(object, new Proxy({}, { get })) as object;
}

/** For a line that ends in a path from `regs`: its completions, and that path. It reads nothing. */
export function completeName(regs: object, line: string): [string[], string] | undefined {
  const [path, parent, start] =
    /(?<![\w$.])(regs(?:\.[\w$]+|\[\d+\])*)\.([\w$]*)$/.exec(line) ?? [];
  if (path === undefined) return undefined;
  let keys: string[] = [];
  try {
    const object = parent!
      .match(/[\w$]+/g)!
      .slice(1)
      .reduce((each, key) => Reflect.get(each, key) as object, regs);
    keys = object instanceof AttachedRegister ? METHODS : Object.keys(object);
  } catch {
    // What comes before the last dot is wrong.
  }
  const matches = keys.filter((key) => key.startsWith(start!) && /^[a-z_$][\w$]*$/i.test(key));
  return [matches.map((key) => `${parent}.${key}`), path];
}
