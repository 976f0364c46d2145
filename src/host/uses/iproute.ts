import type { Machine } from '../machine.js';
import { findPrograms, runProgram } from '../programs.js';
import type { Configured } from './network.js';

interface Route {
  readonly dst?: string;
  readonly dev?: string;
  readonly type?: string;
  readonly nexthops?: readonly { readonly dev?: string }[];
}

/**
 * What /proc/net leaves out: IPv4 routes in other tables, further next hops, and addresses on a
 * link without carrier. Only netlink has those, so `ip` is asked where it is installed.
 */
export async function askIproute(machine: Machine): Promise<Configured> {
  const configured: Configured = new Map();
  const [ip] = machine.isReal ? findPrograms('ip') : [];
  if (!ip) return configured;
  let routes: Route[];
  try {
    routes = JSON.parse(
      String(await runProgram(ip, ['-json', '-4', 'route', 'show', 'table', 'all'])),
    ) as Route[];
  } catch {
    return configured; // BusyBox's ip has no -json.
  }
  for (const { dst = '', dev, type, nexthops = [] } of routes) {
    for (const name of [dev, ...nexthops.map((hop) => hop.dev)]) {
      if (name === undefined) continue;
      if (type === 'local') configured.set(name, `the address ${dst}`);
      else if (!configured.has(name)) configured.set(name, 'an IPv4 route');
    }
  }
  return configured;
}
