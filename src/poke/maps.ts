import { UsageError } from '../base/errors.js';
import { RegisterMap } from '../registers/map.js';

export const REGIONS = ['bar0', 'bar1', 'bar2', 'bar3', 'bar4', 'bar5', 'config'] as const;
export type RegionName = (typeof REGIONS)[number];

/** The register maps of a `--registers` file. */
export interface RegionMaps {
  /** Those exported under a region's name. */
  readonly byRegion: ReadonlyMap<RegionName, RegisterMap>;
  /** The default export, or the only other map: for whichever region is asked for. */
  readonly main: RegisterMap | undefined;
}

export const NO_MAPS: RegionMaps = { byRegion: new Map(), main: undefined };

export function findMaps(file: string, exports: Record<string, unknown>): RegionMaps {
  const maps = new Map(
    Object.entries(exports).filter(
      (entry): entry is [string, RegisterMap] => entry[1] instanceof RegisterMap,
    ),
  );
  const byRegion = new Map(
    REGIONS.flatMap((region) => (maps.has(region) ? [[region, maps.get(region)!] as const] : [])),
  );
  const others = [...maps].filter(([name]) => !byRegion.has(name as RegionName));
  const main = maps.get('default') ?? (others.length === 1 ? others[0]![1] : undefined);
  if (main ?? byRegion.size > 0) return { byRegion, main };
  const problem =
    maps.size === 0 ? 'no register map' : `several register maps: ${[...maps.keys()].join(', ')}`;
  throw new UsageError('EINVAL', `${file} exports ${problem}`, {
    hint: 'export one result of defineRegisters, or export each under the name of its region: bar0 to bar5, or config',
  });
}
