/** One round of some work. Returns the nanoseconds for each operation. */
export type Round = () => number | Promise<number>;

/** What each round of one contestant took, in order. */
export type Times = readonly number[];

/** Runs the contestants in turn, round after round. */
export async function takeTurns<Name extends string>(
  rounds: number,
  contestants: Record<Name, Round>,
  warmUpRounds = 2,
): Promise<Record<Name, Times>> {
  const entries = Object.entries<Round>(contestants);
  const times = Object.fromEntries(entries.map(([name]) => [name, [] as number[]]));
  for (let index = -warmUpRounds; index < rounds; index++) {
    for (const [name, round] of entries) {
      const time = await round();
      if (index >= 0) times[name]!.push(time);
    }
  }
  return times as Record<Name, number[]>;
}

/** A round of `count` operations. */
export function timed(count: number, work: (count: number) => unknown): Round {
  return async () => {
    const start = performance.now();
    await work(count);
    return ((performance.now() - start) * 1e6) / count;
  };
}

/** Whether run.js asked for this group of rows. */
export function isChosen(group: string): boolean {
  return process.env.BENCH_ROWS?.split(',').includes(group) ?? false;
}

export function checkInGuest(): void {
  if (process.env.PCIDRV_VM !== '1') {
    throw new Error('this runs only in a guest: use npm run bench');
  }
}
