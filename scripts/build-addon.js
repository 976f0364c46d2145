// Builds the native addon into prebuilds/, where pcidrv looks for it.
//
//   --arm64       for arm64, with a cross compiler if this machine is something else
//   --if-missing  keep an addon that loads
//   --optional    for npm's install steps: a failure is explained, but does not fail them
//   --strict      warnings are errors
//   --sanitize    with AddressSanitizer and UBSan
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const has = (flag) => process.argv.includes(flag);
const arch = has('--arm64') ? 'arm64' : process.arch;
const target = join(root, `prebuilds/${process.platform}-${arch}/pcidrv.node`);
const compilers =
  arch === process.arch ? {} : { CC: 'aarch64-linux-gnu-gcc', CXX: 'aarch64-linux-gnu-g++' };

function loads() {
  const script = 'process.dlopen({ exports: {} }, process.argv[1])';
  return spawnSync(process.execPath, ['-e', script, target]).status === 0;
}

function build() {
  // Headers that came with Node save a download, which an offline machine could not make.
  const prefix = dirname(dirname(process.execPath));
  const hasHeaders = existsSync(join(prefix, 'include/node/node_api.h'));
  const strict = has('--strict') || (process.env.CI === 'true' && !has('--optional'));
  const args = [
    ...['rebuild', '--jobs=max', '--loglevel=error', `--arch=${arch}`],
    ...(hasHeaders ? [`--nodedir=${prefix}`] : []),
    ...['--', `-Dwerror=${Number(strict)}`, `-Dsanitize=${Number(has('--sanitize'))}`],
  ];
  // npm puts its own node-gyp on the PATH of scripts. Its output is progress, not a result.
  const env = { ...process.env, ...compilers, MAKEFLAGS: '-s' };
  const { status, error } = spawnSync('node-gyp', args, {
    cwd: root,
    env,
    stdio: ['ignore', 2, 2],
  });
  if (error) console.error(`cannot start node-gyp (${error.message}); run: npm run build:addon`);
  if (status !== 0) return false;
  mkdirSync(dirname(target), { recursive: true });
  // Renamed into place, since overwriting a loaded library crashes the processes that have it.
  copyFileSync(join(root, 'build/Release/pcidrv.node'), `${target}.new`);
  renameSync(`${target}.new`, target);
  return true;
}

const isDone = (has('--if-missing') && loads()) || (process.platform === 'linux' && build());
if (!isDone) {
  console.error(
    `pcidrv's native addon was not built. It needs Linux, ${compilers.CXX ?? 'g++'}, make and python3.`,
  );
  process.exitCode = has('--optional') ? 0 : 1;
}
