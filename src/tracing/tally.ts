import type { Attributes, Counter } from '@opentelemetry/api'
import { reportFailure } from '../support/report'

const MAX_PENDING_SERIES = 1024

/** Adds up in front of a counter, whose every `add` sorts and serialises the attributes. Keyed by their identity. */
export class Tally {
  private readonly pending = new Map<Attributes, { count: number }>()

  constructor(private readonly counter: Counter) {}

  add(count: number, attributes: Attributes): void {
    const sum = this.pending.get(attributes)
    if (sum !== undefined) return void (sum.count += count)
    // A series starts at its first `add`. Made in `flush`, that would come after the collection's own time.
    this.counter.add(count, attributes)
    if (this.pending.set(attributes, { count: 0 }).size >= MAX_PENDING_SERIES) this.flush()
  }

  flush(): void {
    try {
      for (const [attributes, { count }] of this.pending) if (count > 0) this.counter.add(count, attributes)
    } catch (error) {
      reportFailure('adding to a counter', error)
    }
    this.pending.clear()
  }
}
