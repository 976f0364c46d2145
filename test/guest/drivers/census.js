import { readdirSync, readFileSync } from 'node:fs';

/** An odd size, so that a DMA mapping can be told from V8's own. */
export const SIZE = 67 * 4096;

/** What this process holds that a device could leak. */
export function census() {
  const areas = readFileSync('/proc/self/smaps', 'utf8').split(/^(?=[\da-f]+-[\da-f]+ )/m);
  return {
    descriptors: readdirSync('/proc/self/fd').length,
    barMappings: areas.filter((area) => area.includes('vfio')).length,
    dmaMappings: areas.filter(
      (area) => /^Size: +268 kB$/m.test(area) && /^VmFlags:.* dc/m.test(area),
    ).length,
    locked: /VmLck:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1],
  };
}
