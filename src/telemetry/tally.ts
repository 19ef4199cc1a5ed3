import type { Attributes, Counter } from '@opentelemetry/api'
import { reportFailure } from '../report'

const MAX_PENDING_SERIES = 1024

/** Adds up in front of a counter, whose every `add` sorts and serialises the attributes. Keyed by their identity. */
export class Tally {
  private readonly pending = new Map<Attributes, number>()

  constructor(private readonly counter: Counter) {}

  add(count: number, attributes: Attributes): void {
    this.pending.set(attributes, (this.pending.get(attributes) ?? 0) + count)
    if (this.pending.size >= MAX_PENDING_SERIES) this.flush()
  }

  flush(): void {
    try {
      for (const [attributes, count] of this.pending) this.counter.add(count, attributes)
    } catch (error) {
      reportFailure('adding to a counter', error)
    }
    this.pending.clear()
  }
}
