// What a consumer has handed to the application from one partition. It has no clock and no I/O.
import { EARLIEST } from '../../payloads/record'

/** A stretch of offsets that the application got in order, `times` over. */
interface Pass {
  readonly from: number
  to: number
  times: number
}

const MAX_PASSES = 32

export class Position {
  /** Where the consumer goes on once its open work is done. Undefined until a record or a poll tells. */
  next: number | undefined = undefined
  /** The timestamp of the record at `next`, or the best estimate of it. */
  since: number | undefined = undefined
  /** True from when a record has been put back until the client hands one out again. */
  isPutBack = false
  /** The offset of the application's last seek, which may be `EARLIEST` or `LATEST`, until a record follows it. */
  sought: number | undefined = undefined
  /** An application that seeks may keep its offsets elsewhere, and leave the group's far behind. */
  hasSought = false
  /** Goes up when the position is moved, which makes the work that is open void. */
  moves = 0
  /** The widest run of offsets that the client has jumped over since the last poll. Most are only markers. */
  gap: { from: number; to: number } | undefined = undefined
  /** Undefined until the application has had a record. */
  current: Pass | undefined = undefined
  private earlier: Pass[] = []
  private repeatsEnd = -1
  private isRewindOwn = false
  /** After a rebalance, the offsets up to the next record may have gone to another member. */
  private isPassOver = false

  /** After a rebalance, with no offset, or after the application's own seek. */
  move(sought?: number): void {
    this.moves++
    this.next = sought !== undefined && sought >= 0 ? sought : undefined
    this.isPassOver = this.next === undefined
    this.sought = sought
    this.since = undefined
    this.isPutBack = false
    if (sought === undefined) return
    this.hasSought = true
    this.earlier = []
    // Records that the client had read before the seek may still come first.
    this.isRewindOwn = sought === EARLIEST || (sought >= 0 && sought <= (this.current?.to ?? -1))
  }

  /** The application has the record now. It counts as finished, but for as long as a handling of it is open. */
  handOut(offset: number, timestamp: number | null): void {
    if (offset !== this.next) this.jumpTo(offset)
    this.next = offset + 1
    this.since = timestamp ?? this.since
    this.sought = undefined
    this.isPutBack = false
  }

  /** Counts a delivery of the record, and gives how often this process has now had it. */
  count(offset: number): number {
    const { current: pass } = this
    if (pass !== undefined && offset > pass.to && !this.isPassOver) pass.to = offset
    else this.startPass(offset)
    return offset > this.repeatsEnd ? 1 : this.deliveriesOf(offset)
  }

  /** Which delivery of the record the next will be. */
  comingDeliveryOf(offset: number): number {
    const { current: pass } = this
    if (pass === undefined || offset > Math.max(pass.to, this.repeatsEnd) || this.isRewindOwn) return 1
    return this.deliveriesOf(offset) + Number(pass.from <= offset && offset <= pass.to)
  }

  /** For a record that has been counted. */
  deliveriesOf(offset: number): number {
    return this.earlier.reduce((sum, { from, to, times }) => sum + (from <= offset && offset <= to ? times : 0), 1)
  }

  private startPass(offset: number): void {
    const { current: last, earlier } = this
    this.current = { from: offset, to: offset, times: 1 }
    this.isPassOver = false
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
