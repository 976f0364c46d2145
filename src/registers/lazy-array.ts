/** Makes each element when it is first asked for. `create` refuses a bad index. */
export class LazyArray<T> {
  private readonly elements: T[] = [];

  constructor(
    readonly length: number,
    private readonly create: (index: number) => T,
  ) {}

  at(index: number): T {
    return (typeof index === 'number' ? this.elements[index] : undefined) ?? this.add(index);
  }

  private add(index: number): T {
    return (this.elements[index] = this.create(index));
  }
}
