/** Enough for any ring. */
const PREPARED = 2 ** 16;

/** Makes each element when it is first asked for. `create` refuses a bad index. */
export class LazyArray<T> {
  private readonly elements: (T | undefined)[];

  constructor(
    readonly length: number,
    private readonly create: (index: number) => T,
  ) {
    // Filled, so that V8 sees one kind of array, and no load past its end.
    this.elements = new Array<T | undefined>(Math.min(length, PREPARED)).fill(undefined);
  }

  at(index: number): T {
    return (typeof index === 'number' ? this.elements[index] : undefined) ?? this.add(index);
  }

  private add(index: number): T {
    return (this.elements[index] = this.create(index));
  }
}
