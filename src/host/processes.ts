import type { Machine } from './machine.js';

/** A process, told apart from any later one with its pid. */
export interface ProcessId {
  readonly pid: number;
  /** In clock ticks after boot. */
  readonly started: number;
}

export function listPids(machine: Machine): number[] {
  return machine.list('/proc').map(Number).filter(Number.isInteger);
}

/** The fields of /proc/PID/stat, indexed by their numbers in proc(5). */
export function readStat(machine: Machine, pid: number | 'self'): string[] {
  const stat = machine.read(`/proc/${pid}/stat`);
  // The name, field 2, may itself hold spaces and brackets.
  return stat ? ['', '', '', ...stat.slice(stat.lastIndexOf(')') + 2).split(' ')] : [];
}

export function identify(machine: Machine, pid: number): ProcessId {
  return { pid, started: Number(readStat(machine, pid)[22] ?? 0) };
}

export function isAlive(machine: Machine, { pid, started }: ProcessId): boolean {
  const stat = readStat(machine, pid);
  return Number(stat[22]) === started && stat[3] !== 'Z';
}

/** The open files of the processes that we may look into. `link` is the descriptor in /proc. */
export function listOpenFiles(machine: Machine): { pid: number; link: string; target: string }[] {
  return listPids(machine).flatMap((pid) =>
    machine.list(`/proc/${pid}/fd`).map((fd) => {
      const link = `/proc/${pid}/fd/${fd}`;
      return { pid, link, target: machine.link(link) ?? '' };
    }),
  );
}

export function findOpeners(machine: Machine, paths: readonly string[]): number[] {
  const open = listOpenFiles(machine).filter(({ target }) => paths.includes(target));
  return [...new Set(open.map(({ pid }) => pid))];
}

/** `qemu-system-x86 (pid 812)`. */
export function describeProcess(machine: Machine, pid: number): string {
  return `${machine.read(`/proc/${pid}/comm`) ?? 'a process'} (pid ${pid})`;
}
