import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { hostArchitecture } from '../../src/vm/architectures.js';
import { scratch } from './scratch.js';

/**
 * An apt repository with one kernel, packaged as Ubuntu does. `modules` and `extra` are files by
 * their path below /lib/modules/RELEASE; without `extra` there is no such package. Returns an
 * environment in which it is apt's only source, and the cache is empty.
 */
export function ubuntuRepository({ release, image, modules, extra }) {
  const place = scratch({ 'empty/.keep': '' });
  const inModules = (files) =>
    Object.fromEntries(
      Object.entries(files).map(([path, bytes]) => [`lib/modules/${release}/${path}`, bytes]),
    );
  const stanza = (name, depends) =>
    `Package: ${name}\nVersion: 1\nArchitecture: ${hostArchitecture().debian}\nMaintainer: nobody\n` +
    `${depends.length > 0 ? `Depends: ${depends.join(', ')}\n` : ''}Description: a test\n`;
  const vmlinuz = `boot/vmlinuz-${release}`;

  const build = (name, depends, files) => {
    const tree = scratch({ ...files, 'DEBIAN/control': stanza(name, depends) });
    if (existsSync(join(tree, vmlinuz))) chmodSync(join(tree, vmlinuz), 0o600);
    chmodSync(join(tree, 'DEBIAN'), 0o755);
    const deb = join(place, `${name}.deb`);
    execFileSync('dpkg-deb', ['--root-owner-group', '-Zzstd', '-z1', '--build', tree, deb]);
    const bytes = readFileSync(deb);
    const sum = createHash('sha256').update(bytes).digest('hex');
    return `${stanza(name, depends)}Filename: ./${name}.deb\nSize: ${bytes.length}\nSHA256: ${sum}\n`;
  };
  // Listed but not there, so that to fetch one is to fail.
  const unwanted = (name, depends = []) =>
    `${stanza(name, depends)}Filename: ./absent.deb\nSize: 1\nSHA256: ${'0'.repeat(64)}\n`;

  const [imageName, modulesName, extraName] = ['image', 'modules', 'modules-extra'].map(
    (kind) => `linux-${kind}-${release}`,
  );
  const firmware = ['linux-firmware', 'intel-microcode', 'amd64-microcode'];
  const entries = [
    unwanted('linux-image-generic', [imageName, ...(extra ? [extraName] : []), ...firmware]),
    build(imageName, ['kmod', 'linux-base (>= 1)', modulesName], { [vmlinuz]: image }),
    build(modulesName, [], inModules(modules)),
    ...(extra ? [build(extraName, [modulesName, 'wireless-regdb'], inModules(extra))] : []),
    ...[...firmware, 'kmod', 'linux-base', 'wireless-regdb'].map((name) => unwanted(name)),
  ];
  writeFileSync(join(place, 'Packages'), entries.join('\n'));
  writeFileSync(join(place, 'sources.list'), `deb [trusted=yes] file:${place} ./\n`);
  writeFileSync(
    join(place, 'apt.conf'),
    `Dir::Etc::SourceList "${place}/sources.list";\nDir::Etc::SourceParts "${place}/empty";\n`,
  );
  return { APT_CONFIG: join(place, 'apt.conf'), XDG_CACHE_HOME: join(place, 'cache') };
}
