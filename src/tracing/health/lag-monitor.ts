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
  /** The group's offset before the join, where the client may have reset it since. */
  resumedAt?: number | undefined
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
  /** True while the client may hold records of this partition that it has read and not handed out. */
  hasWaiting(place: Partition): boolean
  /** True where it is known to. */
  hasBuffered?(place: TopicPartition): boolean
  /** How far the client has read. That passes transaction markers, which no handler sees. */
  fetched?(place: TopicPartition): number | undefined
  /** Called in place of `offsets` while nothing is held. */
  idle?(): Promise<void>
  /** How long a healthy poll may wait for its answers. */
  patienceMs?(): number
  /** Called after each poll. */
  release?(isLast: boolean): Promise<void>
}

interface Watch {
  /** From the last poll. Undefined when that failed for this partition. */
  offsets?: PartitionOffsets | undefined
  committed?: number | undefined
  blocked?: number | undefined
  /** Offsets that the client has read past and that hold no record. Not a move, as records may be on their way. */
  empty?: { from: number; to: number } | undefined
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
  private readonly met = new WeakSet<Partition>()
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
      if (places.length === 0) await this.source.idle?.()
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
    this.freshUntil = now() + freshMs + (this.source.patienceMs?.() ?? 0)
    return failure
  }

  readings(now: number): Omit<LagReading, 'group'>[] {
    return [...this.watches].map(([place, { offsets, blocked, empty }]) => {
      const { topic, partition } = place
      const next = nextOf(place, empty)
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
    // A member that has yet to join is not out: it may join and crash before the next poll.
    this.outSince = isOut ? (this.outSince ?? (watches.size > 0 ? now : undefined)) : undefined
    if (isOut && watches.size > 0 && (await source.isReplaced?.())) for (const place of watches.keys()) this.drop(place)
  }

  private drop(place: Partition): void {
    this.watches.delete(place)
    place.position.move()
  }

  private update(place: Partition, watch: Watch, offsets: PartitionOffsets, now: number): void {
    if (this.isTakenOver(watch, offsets.committed ?? null, now)) return this.drop(place)
    const { start, end, high, committed } = offsets
    watch.empty = undefined
    if (place.position.sought === EARLIEST || place.position.sought === LATEST)
      place.position.next ??= place.position.sought === LATEST ? end : start
    if (!this.met.has(place)) this.findEarlierLoss(place, offsets)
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
    watch.blocked = high === undefined ? undefined : end === watch.offsets?.end ? Math.max(0, high - end) : 0
    // A timestamp is an estimate for the next record only if that was in the log already.
    const next = nextOf(place, watch.empty)!
    if (!place.position.isPutBack && next >= (watch.offsets?.end ?? Infinity)) place.position.since = undefined
    if (next < end) place.position.since ??= now
    watch.offsets = offsets
    watch.committed = committed
  }

  /** What retention took before the consumer started. A single offset may have been a transaction's marker. */
  private findEarlierLoss(place: Partition, { start, committed, resumedAt = committed }: PartitionOffsets): void {
    const { position } = place
    if (resumedAt === undefined || position.hasSought) return
    this.met.add(place)
    const lost = Math.min(start, position.current?.from ?? position.next ?? start) - resumedAt
    if (lost <= 1) return
    this.onLost(place, lost)
    position.next ??= start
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
    if (place.position.isPutBack || this.source.hasWaiting(place)) return
    if (this.isBusy) {
      const from = place.position.sought === undefined ? (place.position.next ?? committed) : undefined
      if (from! < fetched!) watch.empty = { from: from!, to: fetched! }
      return
    }
    // A client that retention has passed tells its old position until it gets a record.
    if (fetched !== undefined && fetched < start && place.position.next === start) return
    if (fetched !== undefined && (place.position.sought === undefined || fetched !== watch.staleFetched))
      place.position.jumpTo(fetched)
    else if (committed !== undefined && committed !== watch.committed && place.position.next !== undefined)
      place.position.pass(committed)
  }
}

function nextOf({ position: { next, isPutBack } }: Partition, empty: Watch['empty']): number | undefined {
  return next === empty?.from && !isPutBack ? empty?.to : next
}
