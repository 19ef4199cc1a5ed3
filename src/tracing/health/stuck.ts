// Finds the handlers that run too long. A state machine: the time and the timer come from outside.
import type { ConsumedRecord } from '../../payloads/record'
import type { Handling } from '../handling'
import type { Partition, Partitions } from '../partition'

/** How long the client lets a handler run before it loses its place in the group, and the setting that says so. */
export interface Tolerance {
  ms: number
  setting: string
  /** False for a client that keeps its place however long a handler takes. */
  losesPlace: boolean
}

export interface Clock {
  /** Monotonic milliseconds. */
  now(): number
  /** Calls `task` every `ms`, until the result is called. */
  every(ms: number, task: () => void): () => void
}

/** An open handling on one of its partitions. */
export interface InHand {
  handling: Handling
  partition: Partition
  /** Its unfinished records there, or its last where all are resolved. */
  records: readonly ConsumedRecord[]
}

export interface Watched {
  readonly partitions: Partitions
  tolerance(): Tolerance
  stuckAfterMs(): number | false | undefined
  /** Called once for a handling. `how` goes on a sentence about the handler. */
  onStuck(stuck: InHand, how: string): void
}

const MAX_CHECK_MS = 1000

export class StuckWatch {
  private stopTimer: (() => void) | undefined = undefined
  private periodMs = 0
  private wasOverrun = false
  /** Where the client tells of heartbeats. The broker counts a session from the last, not from a handler's start. */
  private heardAt = Infinity
  private readonly reported = new WeakSet<Handling>()

  constructor(
    private readonly consumer: Watched,
    private readonly clock: Clock,
  ) {}

  /** One timer serves all of a consumer's records, and stops once it finds none. */
  watch(): void {
    if (this.stopTimer !== undefined) return
    const shortest = Math.min(this.consumer.tolerance().ms, this.consumer.stuckAfterMs() || Infinity)
    this.periodMs = Math.min(MAX_CHECK_MS, Math.max(10, shortest / 4))
    this.stopTimer = this.clock.every(this.periodMs, () => this.check())
  }

  /** Oldest first. A batch is left out while one of its records has a handling of its own, which names the very record. */
  inHand(standsForBatch: (inner: Handling) => boolean = () => true): InHand[] {
    const all = this.consumer.partitions.busy().flatMap((partition) => {
      const open = [...partition.open.keys()]
      const outer = new Set(open.filter(standsForBatch).map((handling) => handling.outer))
      return open.filter((handling) => !outer.has(handling)).map((handling) => inHandOf(handling, partition))
    })
    return all.sort((a, b) => a.handling.startedAt - b.handling.startedAt)
  }

  isAnyStuck(): boolean {
    return this.someOpen((handling, partition) => this.limitPassedBy(handling, partition) !== undefined)
  }

  noteEnd(handling: Handling, partition: Partition, endedAt: number): void {
    if (endedAt - handling.startedAt > this.periodMs) this.wasOverrun ||= this.hasCostPlace(handling, partition)
  }

  /** Whether a handler has cost the consumer its place since it last joined. */
  hasOverrun(): boolean {
    return this.consumer.tolerance().losesPlace && (this.wasOverrun || this.someOpen(this.hasCostPlace.bind(this)))
  }

  forgetOverrun(): void {
    this.wasOverrun = false
  }

  noteHeartbeat(): void {
    this.heardAt = this.clock.now()
  }

  private hasCostPlace(handling: Handling, partition: Partition): boolean {
    const sessionEnd = this.heardAt + this.consumer.tolerance().ms
    return this.isOverrun(handling, partition) || (handling.startedAt < sessionEnd && sessionEnd < this.clock.now())
  }

  private someOpen(test: (handling: Handling, partition: Partition) => boolean): boolean {
    return this.consumer.partitions
      .busy()
      .some((partition) => [...partition.open.keys()].some((one) => test(one, partition)))
  }

  private isOverrun({ startedAt }: Handling, { heartbeatAt }: Partition): boolean {
    return this.clock.now() - Math.max(startedAt, heartbeatAt) > this.consumer.tolerance().ms
  }

  private limitPassedBy(handling: Handling, partition: Partition): string | undefined {
    const afterMs = this.consumer.stuckAfterMs()
    if (afterMs !== undefined)
      return afterMs && this.clock.now() - handling.startedAt > afterMs ? `stuckAfterMs of ${afterMs} ms` : undefined
    const { ms, setting } = this.consumer.tolerance()
    return this.isOverrun(handling, partition) ? `${setting} of ${ms} ms` : undefined
  }

  private check(): void {
    if (this.consumer.partitions.busy().length === 0) return (this.stopTimer = void this.stopTimer?.())
    // Many quick records can take a batch past the limit together, and then none of them is to blame.
    const hasTakenMost = ({ startedAt, outer }: Handling): boolean =>
      this.clock.now() - startedAt >= startedAt - (outer?.startedAt ?? startedAt)
    for (const stuck of this.isAnyStuck() ? this.inHand(hasTakenMost) : []) {
      const { handling, partition } = stuck
      const limit = this.reported.has(handling) ? undefined : this.limitPassedBy(handling, partition)
      if (limit === undefined) continue
      this.reported.add(handling)
      const runningMs = Math.round(this.clock.now() - handling.startedAt)
      this.consumer.onStuck(stuck, `has been running for ${runningMs} ms, past the ${limit}`)
    }
  }
}

export function inHandOf(handling: Handling, partition: Partition): InHand {
  const records = handling.unfinishedIn(partition)
  return { handling, partition, records: records.length > 0 ? records : handling.records.slice(-1) }
}
