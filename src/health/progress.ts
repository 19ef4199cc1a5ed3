// What one consumer has handed to the application, and which of that is still being worked on. It has no clock and no I/O.
import type { TopicPartition } from '../model/record'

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
  }

  /** The client has passed offsets that hold nothing for a handler, such as a transaction's marker. */
  pass(next: number): void {
    if (next > (this.next ?? 0) && this.sought === undefined) this.next = next
  }

  putBack(offset: number, timestamp: number | null): void {
    this.next = offset
    this.since = timestamp ?? this.since
    this.isPutBack = true
  }
}

/** A run of one partition's records that a handler has not finished. */
export class Work {
  /** When the client delivers the unfinished records again: after a failure, after any end, or never. */
  returns: 'on-failure' | 'always' | 'never' = 'never'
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

export class Progress {
  /** Oldest first. */
  readonly open = new Set<Work>()
  private readonly topics = new Map<string, PartitionProgress[]>()
  /** The partition of the last record that was handed out, until that record is known to have succeeded. */
  private inDoubt: PartitionProgress | undefined = undefined

  of({ topic, partition }: TopicPartition): PartitionProgress {
    let partitions = this.topics.get(topic)
    if (partitions === undefined) this.topics.set(topic, (partitions = []))
    return (partitions[partition] ??= new PartitionProgress(topic, partition))
  }

  /** The application has the record now. It counts as finished, but for as long as work on it is open. */
  handOut(place: PartitionProgress, offset: number, timestamp: number | null): void {
    place.next = offset + 1
    place.since = timestamp ?? place.since
    place.sought = undefined
    place.isPutBack = false
    this.inDoubt = place
  }

  begin(place: PartitionProgress, offset: number, timestamp: number | null): Work {
    const work = new Work(place, offset, offset, timestamp)
    this.open.add(work)
    return work
  }

  end(work: Work, hasFailed: boolean): void {
    const { place, returns } = work
    this.open.delete(work)
    if (!hasFailed && this.inDoubt === place && place.next === work.last + 1) this.inDoubt = undefined
    if (work.holdsBack && (returns === 'always' || (hasFailed && returns === 'on-failure')))
      place.putBack(work.first, work.timestamp)
  }

  /** The application's loop has broken off, so the record that it had last is not finished unless its span succeeded. */
  breakOff(): void {
    const place = this.inDoubt
    this.inDoubt = undefined
    if (place?.next !== undefined) place.putBack(place.next - 1, null)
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
