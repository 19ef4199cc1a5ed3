import type { Attributes, Counter } from '@opentelemetry/api'
import { reportFailure } from '../support/report'

const MAX_PENDING_SERIES = 1024

/** Adds up in front of a counter, whose every `add` sorts and serialises the attributes. Keyed by their identity. */
export class Tally {
  private readonly pending = new Map<Attributes, { count: number }>()

  constructor(private readonly counter: Counter) {}

  add(count: number, attributes: Attributes): void {
    const sum = this.pending.get(attributes)
    if (sum !== undefined) sum.count += count
    else if (this.pending.set(attributes, { count }).size >= MAX_PENDING_SERIES) this.flush()
  }

  flush(): void {
    try {
      for (const [attributes, { count }] of this.pending) this.counter.add(count, attributes)
    } catch (error) {
      reportFailure('adding to a counter', error)
    }
    this.pending.clear()
  }
}
