// What one consumer has handed to the application, and which of that is still being worked on. It has no clock and no I/O.
import { EARLIEST } from '../../payloads/record'
import type { TopicPartition } from '../../payloads/record'

/** A stretch of offsets that was handed out in order, `times` over. */
interface Pass {
  readonly from: number
  to: number
  times: number
}

const MAX_PASSES = 32

export class PartitionProgress implements TopicPartition {
  /** Where the consumer goes on once its open work is done. Undefined until a record or a poll tells. */
  next: number | undefined = undefined
  /** The timestamp of the record at `next`, or the best estimate of it. */
  since: number | undefined = undefined
  /** True from when a record has been put back until the client hands one out again. */
  isPutBack = false
  /** The offset of the application's last seek, which may be `EARLIEST` or `LATEST`, until a record follows it. */
  sought: number | undefined = undefined
  /** Goes up when the position is moved, which makes the work that is open void. */
  moves = 0
  /** The widest run of offsets that the client has jumped over since the last poll. Most are only markers. */
  gap: { from: number; to: number } | undefined = undefined
  private current: Pass | undefined = undefined
  private earlier: Pass[] = []
  private repeatsEnd = -1
  private isRewindOwn = false

  constructor(
    readonly topic: string,
    readonly partition: number,
  ) {}

  /** After a rebalance, with no offset, or after the application's own seek. */
  move(sought?: number): void {
    this.moves++
    this.next = sought !== undefined && sought >= 0 ? sought : undefined
    this.sought = sought
    this.since = undefined
    this.isPutBack = false
    if (sought === undefined) return
    this.earlier = []
    // Records that the client had read before the seek may still come first.
    this.isRewindOwn = sought === EARLIEST || (sought >= 0 && sought <= (this.current?.to ?? -1))
  }

  /** Gives how often this process has now had the record. */
  handOut(offset: number, timestamp: number | null): number {
    const { next, current: pass } = this
    if (offset !== next) this.jumpTo(offset)
    if (pass !== undefined && offset > pass.to && next !== undefined) pass.to = offset
    else this.startPass(offset)
    this.next = offset + 1
    this.since = timestamp ?? this.since
    this.sought = undefined
    this.isPutBack = false
    return this.deliveriesOf(offset)
  }

  deliveriesOf(offset: number): number {
    if (offset > this.repeatsEnd) return 1
    return this.earlier.reduce((sum, { from, to, times }) => sum + (from <= offset && offset <= to ? times : 0), 1)
  }

  private startPass(offset: number): void {
    const { current: last, earlier } = this
    this.current = { from: offset, to: offset, times: 1 }
    if (last === undefined) return
    if (this.isRewindOwn && offset <= last.to) {
      this.isRewindOwn = false
      this.earlier = []
      return
    }
    const same = earlier.find(({ from, to }) => from === last.from && to === last.to)
    if (same !== undefined) same.times++
    else if (earlier.push(last) > MAX_PASSES) earlier.shift()
    this.repeatsEnd = Math.max(this.repeatsEnd, last.to)
  }

  /** The client has passed offsets that hold nothing for a handler, such as a transaction's marker. */
  pass(next: number): void {
    if (next > (this.next ?? 0) && this.sought === undefined) this.jumpTo(next)
  }

  jumpTo(offset: number): void {
    const { next, gap } = this
    if (next !== undefined && gap?.to === next && offset > next) gap.to = offset
    else if (next !== undefined && offset - next > (gap ? gap.to - gap.from : 0)) this.gap = { from: next, to: offset }
    this.next = offset
    this.isPutBack = false
  }

  putBack(offset: number, timestamp: number | null): void {
    this.next = offset
    this.since = timestamp ?? this.since
    this.isPutBack = true
  }
}

export interface RunningHandler {
  readonly traceId: string | undefined
  /** Writes the span that says so. */
  markStuck(work: Work, message: string): void
}

/** A run of one partition's records that a handler has not finished. */
export class Work {
  /** When the client delivers the unfinished records again: after a failure, after any end, or never. */
  returns: 'on-failure' | 'always' | 'never' = 'never'
  /** These are for whoever watches the clock. */
  startedAt = 0
  heartbeatAt = 0
  handler: RunningHandler | undefined = undefined
  isLong = false
  isReported = false
  private readonly moves: number

  constructor(
    readonly place: PartitionProgress,
    public first: number,
    public last: number,
    /** Of the record at `first`. */
    public timestamp: number | null,
  ) {
    this.moves = place.moves
  }

  get holdsBack(): boolean {
    return this.moves === this.place.moves && this.first <= this.last
  }
}

/** A subscription by pattern can meet new topics for ever. At least this many of the latest are kept, and at most twice it. */
const KEPT_TOPICS = 10_000

export class Progress {
  /** Told of each partition when it is first met. */
  onNew: ((place: PartitionProgress) => void) | undefined = undefined
  private topics = new Map<string, PartitionProgress[]>()
  private earlierTopics = new Map<string, PartitionProgress[]>()
  /** The partition of the last record that was handed out, until that record is known to have succeeded. */
  private inDoubt: PartitionProgress | undefined = undefined
  private readonly listed = new Set<Work>()
  /** Most work ends before any other begins and before anyone looks, and so never has to enter the set. */
  private newest: Work | undefined = undefined

  /** Oldest first. */
  get open(): ReadonlySet<Work> {
    this.listNewest()
    return this.listed
  }

  of({ topic, partition }: TopicPartition): PartitionProgress {
    const partitions = this.topics.get(topic) ?? this.meet(topic)
    if (partitions[partition] === undefined) {
      partitions[partition] = new PartitionProgress(topic, partition)
      this.onNew?.(partitions[partition])
    }
    return partitions[partition]
  }

  private meet(topic: string): PartitionProgress[] {
    const partitions = this.earlierTopics.get(topic) ?? []
    if (this.topics.size === KEPT_TOPICS) [this.earlierTopics, this.topics] = [this.topics, new Map()]
    this.topics.set(topic, partitions)
    return partitions
  }

  /** The application has the record now. It counts as finished, but for as long as work on it is open. */
  handOut(place: PartitionProgress, offset: number, timestamp: number | null): number {
    this.inDoubt = place
    return place.handOut(offset, timestamp)
  }

  begin(place: PartitionProgress, offset: number, timestamp: number | null): Work {
    this.listNewest()
    return (this.newest = new Work(place, offset, offset, timestamp))
  }

  private listNewest(): void {
    if (this.newest !== undefined) this.listed.add(this.newest)
    this.newest = undefined
  }

  end(work: Work, hasFailed: boolean): void {
    const { place, returns } = work
    if (work === this.newest) this.newest = undefined
    else this.listed.delete(work)
    if (!hasFailed && this.inDoubt === place && place.next === work.last + 1) this.inDoubt = undefined
    if (work.holdsBack && (returns === 'always' || (hasFailed && returns === 'on-failure')))
      place.putBack(work.first, work.timestamp)
  }

  /** The application's loop has broken off, so the record that it had last is not finished unless its span succeeded. */
  breakOff(): PartitionProgress | undefined {
    const place = this.inDoubt
    this.inDoubt = undefined
    if (place?.next === undefined) return undefined
    place.putBack(place.next - 1, null)
    return place
  }

  /** For each partition that has one, the open work that is furthest behind. */
  oldestWork(): Map<PartitionProgress, Work> {
    const oldest = new Map<PartitionProgress, Work>()
    for (const work of this.open) {
      if (work.holdsBack && work.first < (oldest.get(work.place)?.first ?? Infinity)) oldest.set(work.place, work)
    }
    return oldest
  }
}
