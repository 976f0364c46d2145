import type { Machine } from '../machine.js';
import { listPids } from '../processes.js';
import { findPrograms, runProgram } from '../programs.js';
import type { Configured } from './network.js';

interface Route {
  readonly dst?: string;
  readonly dev?: string;
  readonly type?: string;
  readonly nexthops?: readonly { readonly dev?: string }[];
}

interface Link {
  readonly ifname: string;
  /** The index of the interface that it is stacked on, when that is in another namespace. */
  readonly link_index?: number;
  readonly linkinfo?: { readonly info_kind?: string };
  readonly addr_info?: readonly { readonly scope?: string }[];
}

/** What only netlink knows, so `ip` is asked where it is installed. */
export async function askIproute(machine: Machine): Promise<Configured> {
  const [ip] = machine.isReal ? findPrograms('ip') : [];
  return new Map(ip ? [...(await findTenants(machine, ip)), ...(await findRoutes(ip))] : []);
}

/**
 * /proc/net lacks IPv4 routes in other tables, further next hops, and addresses without carrier.
 */
async function findRoutes(ip: string): Promise<Configured> {
  const configured: Configured = new Map();
  for (const { dst = '', dev, type, nexthops = [] } of await query<Route>(
    ip,
    '-json',
    '-4',
    'route',
    'show',
    'table',
    'all',
  )) {
    for (const name of [dev, ...nexthops.map((hop) => hop.dev)]) {
      if (name === undefined) continue;
      if (type === 'local') configured.set(name, `the address ${dst}`);
      else if (!configured.has(name)) configured.set(name, 'an IPv4 route');
    }
  }
  return configured;
}

/** sysfs does not link an interface to a VLAN or macvlan on it that lives in a container. */
async function findTenants(machine: Machine, ip: string): Promise<Configured> {
  const configured: Configured = new Map();
  const [nsenter] = findPrograms('nsenter');
  const paths = listPids(machine).map((pid) => `/proc/${pid}/ns/net`);
  const namespaces = new Map(paths.map((path) => [machine.link(path), path]));
  for (const key of [undefined, machine.link('/proc/self/ns/net')]) namespaces.delete(key);
  const named = machine.list('/run/netns').map((name) => `/run/netns/${name}`);

  for (const path of nsenter ? [...namespaces.values(), ...named] : []) {
    for (const link of await query<Link>(
      nsenter!,
      `--net=${path}`,
      ip,
      '-json',
      '-details',
      'address',
      'show',
      'up',
    )) {
      if (
        !/vlan$|vtap$/.test(link.linkinfo?.info_kind ?? '') ||
        !link.addr_info?.some(({ scope }) => scope !== 'link')
      ) {
        continue;
      }
      const lower = machine
        .list('/sys/class/net')
        .find((name) => machine.read(`/sys/class/net/${name}/ifindex`) === String(link.link_index));
      if (lower) {
        configured.set(lower, `an address on ${link.ifname}, in another network namespace`);
      }
    }
  }
  return configured;
}

/** Nothing, if it fails: BusyBox's ip has no -json, and only root may enter a namespace. */
async function query<T>(program: string, ...args: string[]): Promise<T[]> {
  try {
    return JSON.parse(String(await runProgram(program, args))) as T[];
  } catch {
    return [];
  }
}
