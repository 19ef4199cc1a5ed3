/**
 * A value on another package's object, which comparing, copying and serialising do not see. For objects that are made for
 * every record or batch: a WeakMap keeps its values for one more collection than its keys, which makes them old.
 */
export class Hidden<T> {
  private readonly key: symbol

  constructor(name: string) {
    this.key = Symbol(`kafka-otel.${name}`)
  }

  get(holder: unknown): T | undefined {
    return (holder as Record<symbol, T> | null | undefined)?.[this.key]
  }

  /** Does nothing to a frozen object. */
  set(holder: object, value: T): void {
    Reflect.defineProperty(holder, this.key, { value, configurable: true })
  }
}
