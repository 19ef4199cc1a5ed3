// The requests that wait for a collector: sent a few at a time, and kept and tried again while it is away.
import { warn } from '../../support/report'
import { SYSTEM_CLOCK } from '../deadline'
import { noteSuccess } from '../exit'
import { answerTo } from './answer'
import type { Answer } from './answer'
import type { Destination } from './destination'
import type { LastRequest } from './last-send'
import type { Body } from './post'
import { send } from './transport'

/** What differs between the requests of spans and those of metrics. */
export interface RequestKind<T> {
  readonly name: 'spans' | 'metrics'
  /** One request at a time, oldest first. A back end that sums deltas drops a point older than its last. */
  readonly isOrdered?: boolean
  bodyOf(item: T): Body
  /** What a request has to wait for first, if anything. */
  readiness?(item: T): Promise<unknown> | undefined
  /** The item has left the queue. Gives any that take its place. */
  settle(item: T, answer: Answer): T[] | void
}

interface Entry<T> {
  readonly item: T
  readonly sequence: number
  /** The failures that came although other requests were getting through, and the count of those at the last. */
  strikes: number
  successes: number
}

const MAX_IN_FLIGHT = 8
const MAX_STRIKES = 5
const FIRST_BACKOFF_MILLIS = 200
const MAX_BACKOFF_MILLIS = 5000
const WARN_AFTER_MILLIS = 5000
/** A process that ends waits this long for an answer, which spares sending the request a second time. */
const HOLD_MILLIS = 400

export class ExportQueue<T> {
  /** Why the last request failed, until one succeeds. */
  failure: { why: string; since: number; at: number; count: number; hasWarned: boolean } | undefined = undefined
  private readonly entries = new Set<Entry<T>>()
  private readonly inFlight = new Map<Entry<T>, AbortController>()
  private readonly waiters = new Set<{ sequence: number; givesUp: boolean; finish(isSent: boolean): void }>()
  private sequence = 0
  private successes = 0
  private backoffUntil = 0
  private askedToWaitUntil = 0
  private cancelPump: (() => void) | undefined = undefined

  constructor(
    private readonly destination: Destination,
    private readonly kind: RequestKind<T>,
    private readonly clock = SYSTEM_CLOCK,
  ) {}

  get isEmpty(): boolean {
    return this.entries.size === 0
  }

  /** False just after a failure, when nobody should be kept waiting for another. */
  get isWorthWaitingFor(): boolean {
    return this.clock.now() >= Math.max(this.askedToWaitUntil, (this.failure?.at ?? 0) + 1000)
  }

  add(item: T, sequence = ++this.sequence): void {
    this.entries.add({ item, sequence, strikes: 0, successes: this.successes })
    // A request that started in the midst of a run of handlers would spend its time waiting for them.
    this.cancelPump ??= this.clock.after(0, () => this.pump())
  }

  /** True when all that is here now has been answered within `millis`. With `givesUp`, the first failure ends the wait. */
  async flush(millis: number, givesUp: boolean): Promise<boolean> {
    if (this.isEmpty) return true
    return new Promise((resolve) => {
      const cancel = this.clock.after(millis, () => waiter.finish(false), true)
      const finish = (isSent: boolean): void => (cancel(), this.waiters.delete(waiter), resolve(isSent))
      const waiter = { sequence: this.sequence, givesUp, finish }
      this.waiters.add(waiter)
      this.backoffUntil = 0
      this.pump()
    })
  }

  *lastRequests(): Generator<LastRequest> {
    if (this.clock.now() < this.askedToWaitUntil) return
    const { destination, kind } = this
    for (const entry of this.entries) {
      const onReply: LastRequest['onReply'] = (reply) => this.applyAnswer(entry, answerTo(reply, destination.target))
      yield { target: destination.target, body: kind.bodyOf(entry.item), onReply }
    }
  }

  /** Gives up on what waits, and with `all` on what is under way too. Gives those items. */
  drop(all: boolean, which = (_: T) => true): T[] {
    const dropped = [...this.entries].filter((entry) => all || (!this.inFlight.has(entry) && which(entry.item)))
    for (const entry of dropped) this.entries.delete(entry)
    if (all) for (const request of this.inFlight.values()) request.abort(new Error('broken off'))
    this.tellWaiters(false)
    return dropped.map(({ item }) => item)
  }

  private pump(): void {
    this.cancelPump?.()
    const pause = Math.max(this.backoffUntil, this.askedToWaitUntil) - this.clock.now()
    this.cancelPump = pause > 0 ? this.clock.after(Math.min(pause, 2 ** 30), () => this.pump()) : undefined
    const { isOrdered } = this.kind
    for (const entry of isOrdered ? [...this.entries].sort((a, b) => a.sequence - b.sequence) : this.entries) {
      if (pause > 0 || this.inFlight.size >= (this.failure || isOrdered ? 1 : MAX_IN_FLIGHT)) return
      if (!this.inFlight.has(entry)) void this.send(entry)
    }
  }

  private async send(entry: Entry<T>): Promise<void> {
    const request = new AbortController()
    this.inFlight.set(entry, request)
    const release = this.failure ? undefined : this.clock.after(HOLD_MILLIS, () => {}, true)
    let answer: Answer
    try {
      await this.kind.readiness?.(entry.item)
      answer = await send(this.destination, this.kind.bodyOf(entry.item), request, this.clock)
    } catch (error) {
      answer = { status: error instanceof RangeError ? 'too-large' : 'refused', why: (error as Error).message }
    }
    release?.()
    this.inFlight.delete(entry)
    this.applyAnswer(entry, answer)
    this.pump()
  }

  private applyAnswer(entry: Entry<T>, answer: Answer): void {
    if (!this.entries.delete(entry)) return
    if (answer.status === 'retry') {
      this.backOff(answer.why, answer.afterMillis)
      if (entry.successes !== this.successes) entry.strikes++
      entry.successes = this.successes
      // To the back, so that one request that always fails does not hold up the rest.
      if (entry.strikes < MAX_STRIKES) this.entries.add(entry)
      else this.kind.settle(entry.item, answer)
      return this.tellWaiters(true)
    }
    this.failure = undefined
    this.successes++
    for (const item of this.kind.settle(entry.item, answer) ?? []) this.add(item, entry.sequence)
    if (answer.status === 'accepted') noteSuccess()
    this.tellWaiters(false)
  }

  private backOff(why: string, afterMillis: number | undefined): void {
    const now = this.clock.now()
    const failure = (this.failure = { since: now, count: 0, hasWarned: false, ...this.failure, why, at: now })
    // Requests that were under way together fail together, and count as one.
    if (now >= this.backoffUntil) {
      const millis = Math.min(MAX_BACKOFF_MILLIS, FIRST_BACKOFF_MILLIS * 2 ** failure.count++)
      this.backoffUntil = now + millis * (0.75 + Math.random() / 4)
    }
    if (afterMillis !== undefined) this.askedToWaitUntil = now + afterMillis
    if (failure.hasWarned || Math.max(now, this.askedToWaitUntil) - failure.since < WARN_AFTER_MILLIS) return
    failure.hasWarned = true
    warn(`cannot export ${this.kind.name} to ${this.destination.shown} (${why}). They are kept and sent again.`)
  }

  private tellWaiters(hasFailed: boolean): void {
    for (const { sequence, givesUp, finish } of this.waiters) {
      if (hasFailed && givesUp) finish(false)
      else if (![...this.entries].some((entry) => entry.sequence <= sequence)) finish(true)
    }
  }
}
