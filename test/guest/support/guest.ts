import { createInterface } from 'node:readline';

import { afterAll, beforeAll, expect, inject } from 'vitest';

import { startVm } from '../../support/cli.js';
import { Transcript } from '../../support/transcript.js';

export const DRIVERS = 'test/guest/drivers';

export const devices = (...specs) => specs.map((spec) => `--device=${spec}`);
export const qemuArgs = (...args) => args.map((arg) => `--qemu-arg=${arg}`);
export const sysfs = (slot) => `/sys/bus/pci/devices/0000:${slot}`;

/** One guest for the tests of a file. Scripts go to the agent inside it, and run nowhere else. */
export function useGuest(vmArgs) {
  const jobs = [];
  let vm;
  const send = (message) => vm.write(`${JSON.stringify(message)}\n`);

  const guest = {
    /** Starts a script under `bash -e`. */
    spawn(script) {
      const id = jobs.length;
      jobs.push(
        new Transcript({
          kill: (signal) => send({ id, signal }),
          write: (input) => send({ id, input }),
        }),
      );
      send({ id, script });
      return jobs[id];
    },
    /** Starts one command, which signals then reach directly. */
    start: (command) => guest.spawn(`exec ${command}`),
    run: (script) => guest.spawn(script).done,
    /** The output of a script that must succeed. */
    async sh(script) {
      const { status, stdout, stderr } = await guest.run(script);
      expect(status, `${script}\n${stdout}${stderr}`).toBe(0);
      return stdout.trim();
    },
    /** A device's driver and override, as `nvme (null)`. */
    placement: (slot) =>
      guest.sh(
        `d=${sysfs(slot)}; echo $(basename "$(readlink $d/driver || echo none)") $(cat $d/driver_override)`,
      ),
    until: (condition) =>
      guest.sh(`for i in $(seq 600); do if ${condition}; then exit; fi; sleep 0.1; done; false`),
  };

  beforeAll(async () => {
    const { root } = inject('guest');
    const args = [...(root ? [`--root=${root}`] : []), ...vmArgs];
    // Two guests run at a time, and emulating one processor is much cheaper than emulating two.
    vm = startVm(['--cpus=1', ...args, '--', 'node', 'test/guest/support/agent.js']);
    createInterface({ input: vm.child.stdout }).on('line', (line) => {
      const { id, stream, text, status, signal } = JSON.parse(line);
      if (stream) jobs[id].hear(stream, text);
      else jobs[id].end(status, signal);
    });
    void vm.done.then(({ stderr }) => {
      for (const job of jobs) {
        job.hear('stderr', `the guest has gone: ${stderr}`);
        job.end(125, null);
      }
    });
    await guest.sh('true');
  });
  afterAll(async () => {
    vm.child.stdin.end();
    await vm.done;
  });
  return guest;
}

/** The messages that a driver logged, without their prefixes. */
export function messages(stdout) {
  return stdout
    .trim()
    .split('\n')
    .map((line) => line.slice(line.indexOf(': ') + 2));
}
