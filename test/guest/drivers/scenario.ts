// One driver that misbehaves, or is mistreated, in the way that `--param do=NAME` chooses.
import { setTimeout as sleep } from 'node:timers/promises';

import { defineModule, definePciDriver } from 'pcidrv';

const never = () => new Promise(() => {});

const scenarios = {
  idle: {},
  timer: { probe: () => void setTimeout(() => JSON.parse('{')) },
  rejection: {
    probe: () => void setTimeout(() => Promise.reject(new Error('nobody caught this'))),
  },
  handler: {
    probe(dev, bar) {
      dev.setMaster();
      dev.allocIrqVectors();
      dev.requestIrq(0, async () => {
        bar.write32(0x64, 1);
        throw new Error('the handler broke');
      });
      bar.write32(0x60, 1);
    },
  },
  chatter: { probe: (dev) => void setInterval(() => dev.log.info('tick'), 20) },
  slowProbe: {
    probe(dev) {
      dev.log.info('probing');
      return sleep(60_000, undefined, { signal: dev.signal });
    },
  },
  failedProbe: {
    probe(dev) {
      dev.setMaster();
      dev.allocDma(4096);
      throw new Error('no good');
    },
  },
  spin: {
    probe(dev, bar) {
      dev.log.info('spinning');
      while (bar.read32(0) !== 0);
    },
  },
  unbindThrows: { unbind: () => Promise.reject(new Error('cannot stop')) },
  unbindHangs: { unbind: never },
  guard: { probe: (_dev, _bar, regs) => void regs.tryAccess() },
  d3hot: {
    probe(dev, bar) {
      bar.read32(0);
      dev.config.write16(dev.config.findCapability(0x01) + 4, 3);
      setTimeout(() => bar.read32(0));
    },
  },
  vanish: {
    // Where hardware gives all ones, QEMU's vanished BARs read as 0. Its config space is faithful.
    probe(dev) {
      dev.spawn(async (_, signal) => {
        for (; !signal.aborted; await sleep(20)) dev.config.read32(8);
      });
    },
  },
  memlock: { probe: (dev) => void dev.allocDma(2 ** 20) },
};

export default defineModule({
  name: 'scenario',
  params: { do: { type: 'string', default: 'idle' } },
  init(module) {
    const scenario = scenarios[module.params.do];
    const kept = [];
    let count = 0;
    module.register(
      definePciDriver({
        name: 'scenario',
        ids: [
          { vendor: 0x1234, device: 0x11e8 },
          { vendor: 0x1b36, device: 0x0005 },
          { class: 0x010802 },
        ],
        async probe(dev) {
          const regs = dev.mapBar(0);
          kept.push(regs.access(dev));
          dev.manage({ [Symbol.dispose]: () => dev.log.warn('released') });
          await scenario.probe?.(dev, regs.access(dev), regs);
          dev.log.info('probed');
          return { regs, number: ++count };
        },
        unbind(dev, { regs, number }) {
          dev.log.warn(`unbind ${number}`);
          regs.access(dev).read32(0);
          return scenario.unbind?.();
        },
      }),
    );
    return {
      [Symbol.dispose]() {
        try {
          kept[0]?.read32(0);
        } catch (error) {
          module.log.warn(`a kept Bar throws ${error.name}`);
        }
      },
    };
  },
});
