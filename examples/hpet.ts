// A platform driver that reads the High Precision Event Timer. It writes nothing, since the
// kernel may be keeping time with it.
//
//   pcidrv vm -- pcidrv run examples/hpet.ts --device PNP0103:00 --once
import { definePlatformDriver, defineRegisters, poll } from 'pcidrv';

/** IA-PC HPET Specification 1.0a, section 2.3. 32-bit accesses work on every HPET. */
const Hpet = defineRegisters({
  capabilities: { offset: 0x00, access: 'ro', fields: { lastTimer: { bits: [12, 8] } } },
  femtosecondsPerTick: { offset: 0x04, access: 'ro' },
  counter: { offset: 0xf0, access: 'ro' },
});

export default definePlatformDriver({
  name: 'hpet',
  ids: [{ acpi: 'PNP0103' }],

  async probe(dev) {
    const regs = Hpet.attach(dev.mapResource(0).access(dev));
    const timers = regs.capabilities.fields.lastTimer.read() + 1;
    dev.log.info(`period ${regs.femtosecondsPerTick.read() / 1e6} ns, ${timers} timers`);

    const first = regs.counter.read();
    const later = await poll(
      () => regs.counter.read(),
      (count) => count !== first,
      { timeout: 100 },
    );
    dev.log.info(`counter running: ${first}, then ${later}`);
  },
});
