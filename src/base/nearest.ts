/** Longer text is cut, which bounds the work. */
const MAX_LENGTH = 100;

/** The candidate that `text` most likely stands for, if any is close. */
export function nearest(text: string, candidates: Iterable<string>): string | undefined {
  const wanted = simplify(text);
  let best: { name: string | undefined; distance: number } = {
    name: undefined,
    distance: Math.max(1, Math.floor(wanted.length / 3)) + 1,
  };
  for (const name of candidates) {
    const simple = simplify(name);
    // A path that lacks only its start is a better guess than any misspelling.
    const isTail = simple.endsWith(`.${wanted}`);
    if (!isTail && Math.abs(simple.length - wanted.length) >= best.distance) continue;
    const distance = isTail ? 0.5 : editDistance(wanted, simple);
    if (distance < best.distance) best = { name, distance };
  }
  return best.name;
}

function simplify(name: string): string {
  return name.slice(-MAX_LENGTH).toLowerCase();
}

/** Swapping two neighbours counts as one edit. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const [row, above] = [[i], rows[i - 1]!];
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replaced = isSwap
        ? rows[i - 2]![j - 2]! + 1
        : above[j - 1]! + Number(a[i - 1] !== b[j - 1]);
      row.push(Math.min(replaced, above[j]! + 1, row[j - 1]! + 1));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

/** The end of a message about a wrong name: the nearest one, and some of those that there are. */
export function suggest(
  text: string,
  known: readonly string[],
  candidates: Iterable<string> = known,
): string {
  const name = nearest(text, candidates);
  const list = known.slice(0, 24).join(', ') + (known.length > 24 ? ', …' : '');
  return (
    (known.length > 0 ? `; it has ${list}` : '') +
    (name === undefined ? '' : `; did you mean ${name}?`)
  );
}
