import { UsageError } from '../base/errors.js';
import { RegisterMap } from '../registers/map.js';

export const REGIONS = ['bar0', 'bar1', 'bar2', 'bar3', 'bar4', 'bar5', 'config'] as const;
export type RegionName = (typeof REGIONS)[number];

/** The register maps of a `--registers` file. */
export interface RegionMaps {
  /** Those exported under a region's name. */
  readonly byRegion: ReadonlyMap<RegionName, RegisterMap>;
  /** For whichever region is asked for: the default export, or else all the other maps. */
  readonly main: RegisterMap | undefined;
  /** If `main` is several maps, as blocks under their exports' names: each by itself. */
  readonly parts?: readonly RegisterMap[];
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
  if (maps.size === 0) {
    throw new UsageError('EINVAL', `${file} exports no register map`, {
      hint: 'export a result of defineRegisters',
    });
  }
  if (main ?? others.length === 0) return { byRegion, main };
  const joined = new RegisterMap(
    {},
    others.map(([name, { root }]) => [name, root]),
  );
  return { byRegion, main: joined, parts: others.map(([, map]) => map) };
}

/** The map of each region. One with no region's name goes on `first`, unless that has its own. */
export function placeMaps(
  { byRegion, main }: RegionMaps,
  first: RegionName,
): Map<RegionName, RegisterMap> {
  return new Map([...(main ? [[first, main] as const] : []), ...byRegion]);
}
