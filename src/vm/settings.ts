import { dirname } from 'node:path';

import { GUEST_FOLDER } from '../host/guest-folder.js';
import { shellQuote, SYSTEM_FOLDERS } from '../host/programs.js';
import { packagePath } from '../installation.js';
import type { Kernel } from './kernel.js';
import type { Root } from './root.js';

/**
 * These name sockets, descriptors or a fixture tree of the host's, which the guest does not have.
 * With no network it needs no certificates either, and loading them doubles Node's start-up time.
 */
const HOST_ONLY =
  /^(PCIDRV_ROOT|NODE_EXTRA_CA_CERTS|NODE_CHANNEL_\w+|SSH_AUTH_SOCK|DBUS_\w+|XDG_RUNTIME_DIR|(WAYLAND_)?DISPLAY|_)$/;

export interface GuestSettings {
  readonly command: readonly string[];
  readonly folder: string;
  readonly root: Root;
  /** Folders of the host's to mount over the root: copy-on-write, and writable. */
  readonly borrowed: readonly string[];
  readonly shares: readonly string[];
  readonly kernel: Kernel;
  /** Rows and columns, if the command gets a terminal. */
  readonly terminal: readonly [number, number] | undefined;
}

/** The shell file through which the guest's scripts learn their job. Every value is quoted. */
export function formatSettings({
  command,
  folder,
  root,
  borrowed,
  shares,
  kernel,
  terminal,
}: GuestSettings): string {
  const path = [
    `${GUEST_FOLDER}/bin`,
    dirname(root.node),
    ...(process.env.PATH ?? '').split(':'),
    ...SYSTEM_FOLDERS,
  ];
  const environment = Object.entries({
    ...process.env,
    PATH: [...new Set(path)].filter(Boolean).join(':'),
    PWD: folder,
    USER: 'root',
    LOGNAME: 'root',
    PCIDRV_VM: '1',
  }).flatMap(([name, value]) =>
    HOST_ONLY.test(name) || !/^\w+$/.test(name) ? [] : `${name}=${value}`,
  );

  const variables = {
    folder,
    root: root.folder,
    modules: kernel.modules ?? '',
    release: kernel.release,
    terminal: terminal ? `rows ${terminal[0]} cols ${terminal[1]}` : '',
    launcher: `#!/bin/sh\nexec ${shellQuote(root.node)} ${shellQuote(packagePath('bin/pcidrv.js'))} "$@"`,
  };
  // The root's own sh finds the command: busybox's would prefer its built-in programs.
  const argv = ['-i', ...environment, '/bin/sh', '-c', 'exec "$@"', 'pcidrv vm', ...command];
  return [
    ...Object.entries(variables).map(([name, value]) => `${name}=${shellQuote(value)}`),
    `each_borrowed() { :; ${borrowed.map((each) => `"$1" ${shellQuote(each)}; `).join('')}}`,
    `each_share() { :; ${shares.map((share, index) => `"$1" share${index} ${shellQuote(share)}; `).join('')}}`,
    `set -- ${argv.map(shellQuote).join(' ')}`,
    '',
  ].join('\n');
}
