// The requests that wait for a collector: sent a few at a time, and kept and tried again while it is away.
import { warn } from '../../support/report'
import { within } from '../deadline'
import type { Destination } from './destination'
import type { Body, Reply } from './post'
import { answerTo, Transport } from './transport'
import type { Answer } from './transport'

/** What a signal does with its own requests. */
export interface Cargo<T> {
  readonly name: 'spans' | 'metrics'
  bodyOf(item: T): Body
  /** What a request has to wait for first, if anything. */
  readiness?(item: T): Promise<unknown> | undefined
  /** The item has left the queue. Gives any that take its place. */
  settle(item: T, answer: Answer): T[] | void
  /** Called after each answer that is a success. */
  onSuccess(): void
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
  private readonly transport: Transport
  private readonly entries = new Set<Entry<T>>()
  private readonly inFlight = new Set<Entry<T>>()
  private readonly waiters = new Set<{ sequence: number; givesUp: boolean; resolve(isSent: boolean): void }>()
  private sequence = 0
  private successes = 0
  private backoffUntil = 0
  private askedToWaitUntil = 0
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(
    private readonly destination: Destination,
    private readonly cargo: Cargo<T>,
  ) {
    this.transport = new Transport(destination)
  }

  get isEmpty(): boolean {
    return this.entries.size === 0
  }

  /** False just after a failure, when nobody should be kept waiting for another. */
  get isWorthWaitingFor(): boolean {
    return Date.now() >= Math.max(this.askedToWaitUntil, (this.failure?.at ?? 0) + 1000)
  }

  add(item: T, sequence = ++this.sequence): void {
    this.entries.add({ item, sequence, strikes: 0, successes: this.successes })
    // A request that started in the midst of a run of handlers would spend its time waiting for them.
    this.timer ??= setTimeout(() => this.pump()).unref()
  }

  /** True when all that is here now has been answered within `millis`. With `givesUp`, the first failure ends the wait. */
  async flush(millis: number, givesUp: boolean): Promise<boolean> {
    if (this.isEmpty) return true
    let isSent = false
    const waiter = { sequence: this.sequence, givesUp, resolve: (_: boolean): void => {} }
    const answered = new Promise<boolean>((resolve) => (waiter.resolve = resolve)).then((result) => (isSent = result))
    this.waiters.add(waiter)
    this.backoffUntil = 0
    this.pump()
    await within(millis, answered)
    this.waiters.delete(waiter)
    return isSent
  }

  /** For the last send: the bodies, and what to do with the reply to each. */
  *lastRequests(): Generator<{ body: Body; take(reply: Reply): void }> {
    if (Date.now() < this.askedToWaitUntil) return
    for (const entry of this.entries) {
      yield {
        body: this.cargo.bodyOf(entry.item),
        take: (reply) => this.take(entry, answerTo(reply, this.destination)),
      }
    }
  }

  /** Gives up on what waits, and with `all` on what is under way too. Gives those items. */
  drop(all: boolean): T[] {
    const dropped = [...this.entries].filter((entry) => all || !this.inFlight.has(entry))
    for (const entry of dropped) this.entries.delete(entry)
    if (all) this.transport.interrupt()
    this.tellWaiters(false)
    return dropped.map(({ item }) => item)
  }

  private pump(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    const pause = Math.max(this.backoffUntil, this.askedToWaitUntil) - Date.now()
    if (pause > 0) this.timer = setTimeout(() => this.pump(), Math.min(pause, 2 ** 30)).unref()
    for (const entry of this.entries) {
      if (pause > 0 || this.inFlight.size >= (this.failure ? 1 : MAX_IN_FLIGHT)) return
      if (!this.inFlight.has(entry)) void this.send(entry)
    }
  }

  private async send(entry: Entry<T>): Promise<void> {
    this.inFlight.add(entry)
    const hold = this.failure ? undefined : setTimeout(() => {}, HOLD_MILLIS)
    let answer: Answer
    try {
      await this.cargo.readiness?.(entry.item)
      answer = await this.transport.send(this.cargo.bodyOf(entry.item))
    } catch (error) {
      answer = { status: error instanceof RangeError ? 'too-large' : 'refused', why: (error as Error).message }
    }
    clearTimeout(hold)
    this.inFlight.delete(entry)
    this.take(entry, answer)
    this.pump()
  }

  private take(entry: Entry<T>, answer: Answer): void {
    if (!this.entries.delete(entry)) return
    if (answer.status === 'retry') {
      this.backOff(answer.why, answer.afterMillis)
      if (entry.successes !== this.successes) entry.strikes++
      entry.successes = this.successes
      // To the back, so that one request that always fails does not hold up the rest.
      if (entry.strikes < MAX_STRIKES) this.entries.add(entry)
      else this.cargo.settle(entry.item, answer)
      return this.tellWaiters(true)
    }
    this.failure = undefined
    this.successes++
    for (const item of this.cargo.settle(entry.item, answer) ?? []) this.add(item, entry.sequence)
    if (answer.status === 'accepted') this.cargo.onSuccess()
    this.tellWaiters(false)
  }

  private backOff(why: string, afterMillis: number | undefined): void {
    const now = Date.now()
    const failure = Object.assign((this.failure ??= { why, since: now, at: now, count: 0, hasWarned: false }), {
      why,
      at: now,
    })
    // Requests that were under way together fail together, and count as one.
    if (now >= this.backoffUntil) {
      const millis = Math.min(MAX_BACKOFF_MILLIS, FIRST_BACKOFF_MILLIS * 2 ** failure.count++)
      this.backoffUntil = now + millis * (0.75 + Math.random() / 4)
    }
    if (afterMillis !== undefined) this.askedToWaitUntil = now + afterMillis
    if (failure.hasWarned || Math.max(now, this.askedToWaitUntil) - failure.since < WARN_AFTER_MILLIS) return
    failure.hasWarned = true
    warn(`cannot export ${this.cargo.name} to ${this.destination.shown} (${why}). They are kept and sent again.`)
  }

  private tellWaiters(hasFailed: boolean): void {
    for (const { sequence, givesUp, resolve } of this.waiters) {
      if (hasFailed && givesUp) resolve(false)
      else if (!this.holdsUpTo(sequence)) resolve(true)
    }
  }

  private holdsUpTo(sequence: number): boolean {
    for (const entry of this.entries) if (entry.sequence <= sequence) return true
    return false
  }
}
