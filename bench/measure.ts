/** One round of some work. Returns the nanoseconds for each operation. */
export type Round = () => number | Promise<number>;

/** Runs the contestants in turn, round after round, and returns the median of each. */
export async function medians<Name extends string>(
  rounds: number,
  contestants: Record<Name, Round>,
  warmUpRounds = 2,
): Promise<Record<Name, number>> {
  const entries = Object.entries<Round>(contestants).map(([name, round]) => ({
    name,
    round,
    times: [] as number[],
  }));
  for (let index = -warmUpRounds; index < rounds; index++) {
    for (const { round, times } of entries) {
      const time = await round();
      if (index >= 0) times.push(time);
    }
  }
  const middle = (times: number[]): number => times.sort((a, b) => a - b)[times.length >> 1]!;
  return Object.fromEntries(entries.map(({ name, times }) => [name, middle(times)])) as Record<
    Name,
    number
  >;
}

/** A round of `count` operations. */
export function timed(count: number, work: (count: number) => unknown): Round {
  return async () => {
    const start = performance.now();
    await work(count);
    return ((performance.now() - start) * 1e6) / count;
  };
}

function duration(nanoseconds: number): string {
  const [unit, scale] =
    nanoseconds < 1e4 ? ['ns', 1] : nanoseconds < 1e7 ? ['µs', 1e3] : ['ms', 1e6];
  return `${Number((nanoseconds / scale).toPrecision(3))} ${unit}`;
}

export function printRow(...cells: string[]): void {
  console.log(`| ${cells.join(' | ')} |`);
}

export function printTimes(
  work: string,
  ours: number,
  baseline: string,
  theirs: number,
  atMost?: number,
): void {
  const target =
    atMost === undefined ? 'none' : `at most ${atMost}${ours / theirs > atMost ? ': missed' : ''}`;
  printRow(
    work,
    duration(ours),
    baseline,
    duration(theirs),
    (ours / theirs).toPrecision(3),
    target,
  );
}

export function printRates(
  work: string,
  ours: number,
  baseline: string,
  theirs: number,
  atLeast?: number,
): void {
  const rate = (time: number): string =>
    `${Number((1e9 / time).toPrecision(3)).toLocaleString('en')} IOPS`;
  const target =
    atLeast === undefined
      ? 'none'
      : `at least ${atLeast}${theirs / ours < atLeast ? ': missed' : ''}`;
  printRow(work, rate(ours), baseline, rate(theirs), (theirs / ours).toFixed(2), target);
}

export function printDeadline(work: string, time: number, seconds = 2): void {
  printRow(
    work,
    duration(time),
    '',
    '',
    '',
    `under ${seconds} s${time < seconds * 1e9 ? '' : ': missed'}`,
  );
}

export function checkInGuest(): void {
  if (process.env.PCIDRV_VM !== '1') {
    throw new Error('this runs only in a guest: use npm run bench');
  }
}
