// Compares a consumer's progress with the brokers' offsets. A state machine: the time and the answers come from outside.
import { EARLIEST, LATEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'
import type { Partition, Partitions } from '../partition'
import type { LagReading } from './lag-gauges'

export interface PartitionOffsets {
  /** The first offset that retention has left. */
  start: number
  /** The offset after the last record that the consumer may read. */
  end: number
  /** The log's own end, which is further while a transaction is open. Undefined where the client cannot tell. */
  high?: number | undefined
  /** The group's. */
  committed: number | undefined
}

/** What a client can tell about its place in the group and in the logs. */
export interface LagSource {
  assigned(): TopicPartition[]
  /** True once the member has left its group, or lost its place there. It is then told of no rebalance. */
  isOut(): boolean
  /** Asked of a member that is out, where the client can find out whether others have its partitions. */
  isReplaced?(): Promise<boolean>
  /** An answer for each of `places`, in their order. */
  offsets(places: TopicPartition[]): Promise<(PartitionOffsets | Error)[]>
  /** Where the consumer starts when its group has no offset. */
  startsAtFirst(place: TopicPartition): boolean
  /** True while the client may hold records that it has read and not handed out. */
  hasWaiting(place: TopicPartition): boolean
  /** True where it is known to. */
  hasBuffered?(place: TopicPartition): boolean
  /** How far the client has read. That passes transaction markers, which no handler sees. */
  fetched?(place: TopicPartition): number | undefined
  /** Called after each poll. */
  release?(isLast: boolean): Promise<void>
}

interface Watch {
  /** From the last poll. Undefined when that failed for this partition. */
  offsets?: PartitionOffsets | undefined
  committed?: number | undefined
  blocked?: number
  /** Where the consumer stood at the last poll, if it had nothing in hand. */
  restedAt?: number | undefined
  /** The client's position at the last poll. After a seek it tells the old one for a while. */
  fetched?: number | undefined
  staleFetched?: number | undefined
  moves?: number
  /** Since when the consumer has rested at a position that retention has passed, and from which the client has read on. */
  aheadSince?: number | undefined
  /** The group's offset when the member was first seen to be out. */
  committedWhenOut?: number | null | undefined
}

/** librdkafka commits what it has read as it leaves a group, which is no sign of another member. */
const LAST_COMMIT_MS = 3000
/** librdkafka holds what it has read for up to a second, while it waits for a batch to fill. */
const BATCH_FILL_MS = 3000

export class LagMonitor {
  private readonly watches = new Map<Partition, Watch>()
  private outSince: number | undefined = undefined
  /** Whether a handler was running, on any partition, when the last poll was answered. */
  private isBusy = false
  private freshUntil = Infinity

  constructor(
    private readonly partitions: Partitions,
    readonly source: LagSource,
    private readonly onLost: (place: TopicPartition, offsets: number) => void,
  ) {}

  /** Gives the first failure, if any partition's offsets could not be read. The figures hold for `freshMs`. */
  async poll(now: () => number, freshMs: number): Promise<Error | undefined> {
    let failure: Error | undefined
    try {
      await this.findHeld(now())
      const places = [...this.watches.keys()]
      const answers = places.length === 0 ? [] : await this.source.offsets(places)
      this.isBusy = this.partitions.busy().length > 0
      for (const [index, place] of places.entries()) {
        const answer = answers[index]!
        const watch = this.watches.get(place)!
        if ('end' in answer) this.update(place, watch, answer, now())
        else [watch.offsets, failure] = [undefined, failure ?? answer]
      }
    } catch (error) {
      for (const watch of this.watches.values()) watch.offsets = undefined
      failure = error as Error
    }
    this.freshUntil = now() + freshMs
    return failure
  }

  readings(now: number): Omit<LagReading, 'group'>[] {
    return [...this.watches].map(([place, { offsets, blocked = 0 }]) => {
      const { topic, partition } = place
      const { next } = place.position
      if (offsets === undefined || next === undefined || now > this.freshUntil)
        return { topic, partition, lag: undefined }
      const work = place.oldestUnfinished()
      const [position, since] =
        work && work.offset < next
          ? [work.offset, work.timestamp ?? place.position.since]
          : [next, place.position.since]
      // A record that has been handed out may be newer than the last poll.
      const end = Math.max(offsets.end, work ? next : 0, place.position.isPutBack ? next + 1 : 0)
      const records = Math.max(0, end - position)
      return {
        topic,
        partition,
        lag: { records, blocked, seconds: records === 0 ? 0 : Math.max(0, now - (since ?? now)) / 1000 },
      }
    })
  }

  /** A member that is out keeps what it held, since its lag is the only sign that nobody reads those partitions. */
  private async findHeld(now: number): Promise<void> {
    const { source, watches } = this
    const isOut = source.isOut()
    if (!isOut || this.outSince === undefined) {
      const held = new Set(source.assigned().map((place) => this.partitions.of(place.topic, place.partition)))
      for (const place of held) {
        if (watches.has(place)) continue
        watches.set(place, {})
        this.onLost(place, 0)
      }
      if (!isOut) for (const place of watches.keys()) if (!held.has(place)) this.drop(place)
    }
    this.outSince = isOut ? (this.outSince ?? now) : undefined
    if (isOut && watches.size > 0 && (await source.isReplaced?.())) for (const place of watches.keys()) this.drop(place)
  }

  private drop(place: Partition): void {
    this.watches.delete(place)
    place.position.move()
  }

  private update(place: Partition, watch: Watch, offsets: PartitionOffsets, now: number): void {
    if (this.isTakenOver(watch, offsets.committed ?? null, now)) return this.drop(place)
    const { start, end, committed } = offsets
    if (place.position.sought === EARLIEST || place.position.sought === LATEST)
      place.position.next ??= place.position.sought === LATEST ? end : start
    // Asked once, since the client's threads move it meanwhile.
    const fetched = this.source.fetched?.(place)
    if (this.outSince === undefined) watch.fetched = fetched ?? watch.fetched
    const isAhead =
      place.position.next !== undefined && place.position.next < start && (fetched ?? 0) > place.position.next
    if (place.position.next !== watch.restedAt) watch.aheadSince = undefined
    watch.aheadSince = isAhead ? (watch.aheadSince ?? now) : undefined
    // Only the records that are about to come can tell what is lost.
    if (now - (watch.aheadSince ?? -Infinity) < BATCH_FILL_MS) watch.restedAt = undefined
    else if (this.outSince === undefined) this.followClient(place, watch, offsets, fetched)
    place.position.next ??= committed ?? (this.source.startsAtFirst(place) ? start : end)
    this.countLost(place, watch, start)
    // Some transaction is open at any moment in a busy topic. It blocks once the end has stood still for a poll.
    watch.blocked = end === watch.offsets?.end ? Math.max(0, (offsets.high ?? end) - end) : 0
    // A timestamp is an estimate for the next record only if that was in the log already.
    if (!place.position.isPutBack && place.position.next >= (watch.offsets?.end ?? Infinity))
      place.position.since = undefined
    if (place.position.next < end) place.position.since ??= now
    watch.offsets = offsets
    watch.committed = committed
  }

  /** A client that has records in hand may still deliver ones that the broker has removed. */
  private countLost(place: Partition, watch: Watch, start: number): void {
    const isAtRest = place.open.size === 0 && !this.source.hasBuffered?.(place)
    if (isAtRest && place.position.next === watch.restedAt && place.position.next! < start) place.position.jumpTo(start)
    watch.restedAt = isAtRest ? place.position.next : undefined
    const { gap } = place.position
    place.position.gap = undefined
    if (gap !== undefined && gap.from < start) this.onLost(place, Math.min(gap.to, start) - gap.from)
  }

  private isTakenOver(watch: Watch, committed: number | null, now: number): boolean {
    if (this.outSince === undefined) {
      watch.committedWhenOut = undefined
      return false
    }
    const isOwn = now - this.outSince < LAST_COMMIT_MS && committed === watch.fetched
    if (watch.committedWhenOut === undefined || isOwn) watch.committedWhenOut = committed
    return committed !== watch.committedWhenOut
  }

  /** With nothing in hand, the client's own position and a commit that has moved ahead know better than the last record. */
  private followClient(
    place: Partition,
    watch: Watch,
    { start, committed }: PartitionOffsets,
    fetched: number | undefined,
  ): void {
    if (watch.moves !== place.position.moves)
      watch.staleFetched = place.position.sought === undefined ? undefined : fetched
    watch.moves = place.position.moves
    if (this.isBusy || place.position.isPutBack || this.source.hasWaiting(place)) return
    // A client that retention has passed tells its old position until it gets a record.
    if (fetched !== undefined && fetched < start && place.position.next === start) return
    if (fetched !== undefined && (place.position.sought === undefined || fetched !== watch.staleFetched))
      place.position.jumpTo(fetched)
    else if (committed !== undefined && committed !== watch.committed && place.position.next !== undefined)
      place.position.pass(committed)
  }
}
