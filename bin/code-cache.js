// V8's bytecode for the bundle, which saves a command from parsing and compiling it.
//
// Only the build writes the cache, and beside the bundle, so whoever can change one can change the
// other. V8 checks little more than the length of the source, so the file starts with the Node and
// the very source that it was made from.
const { readFileSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { Script } = require('node:vm');

const BUNDLE = join(__dirname, '../dist/pcidrv.cjs');
const CACHE = `${BUNDLE}.cache`;
const NODE = Buffer.from(`${process.version} ${process.versions.v8} ${process.arch}\n`);

/** The exports of the bundle, as `require` gives them from then on. */
exports.loadBundle = () => {
  // Node finds the source map only of a file that it loads itself.
  const script = process.sourceMapsEnabled || require.cache[BUNDLE] ? undefined : readCache();
  if (!script) return require(BUNDLE);
  const bundle = (require.cache[BUNDLE] = new module.constructor(BUNDLE, module));
  script.runInThisContext()(bundle.exports, require, dirname(BUNDLE));
  return Object.assign(bundle, { filename: BUNDLE, loaded: true }).exports;
};

exports.writeCache = () => {
  const { setFlagsFromString } = require('node:v8');
  const source = readFileSync(BUNDLE);
  // Every function is compiled, and none is run. V8 records its flags, so this one is put back.
  setFlagsFromString('--no-lazy');
  const script = compile(source);
  setFlagsFromString('--lazy');
  writeFileSync(CACHE, Buffer.concat([NODE, source, script.createCachedData()]));
};

function readCache() {
  let cache;
  try {
    cache = readFileSync(CACHE);
  } catch {
    return undefined;
  }
  if (!NODE.equals(cache.subarray(0, NODE.length))) return undefined;
  const source = readFileSync(BUNDLE);
  const end = NODE.length + source.length;
  if (!source.equals(cache.subarray(NODE.length, end))) return undefined;
  return compile(source, cache.subarray(end));
}

/** If V8 rejects `cachedData`, as it does under other flags, it compiles the source. */
function compile(source, cachedData) {
  const wrapped = `(function (exports, require, __dirname) {${source}\n})`;
  // The cache keeps this name, wherever the package is installed later.
  return new Script(wrapped, { filename: 'pcidrv/dist/pcidrv.cjs', cachedData });
}
