// One consumer's progress, and everything that watches it, in terms of no client.
import { metersOf } from '../meters'
import type { ConsumerEvent, Meters } from '../meters'
import type { Failure } from '../failure'
import type { TopicPartition } from '../../payloads/record'
import { groupOf } from '../settings'
import type { LiveSettings } from '../settings'
import { performance } from '../../support/globals'
import { reportFailure, warn } from '../../support/report'
import { LagMonitor } from './lag-monitor'
import type { LagSource } from './lag-monitor'
import { pollLag } from './lag-polling'
import { Progress } from './position'
import type { PartitionProgress, RunningHandler, Work } from './position'
import type { Receipt } from './receipts'
import { describeRecord, StuckWatch } from './stuck'
import type { Tolerance } from './stuck'

export interface ConsumerStatus {
  state: 'starting' | 'running' | 'stuck' | 'crashed' | 'stopped'
  /** Oldest first, and at most 100. A batch stands for its first unfinished record. */
  running: {
    topic: string
    partition: number
    offset: string
    traceId: string | null
    runningMs: number
    delivery: number
  }[]
}

const MAX_RUNNING = 100

export class ConsumerHealth {
  readonly progress = new Progress()
  readonly uncounted: Receipt = { consumer: this, countedUnder: undefined }
  /** The last receipt that a counted record got, which the next can most likely share. */
  counted = this.uncounted
  openSpans = 0
  state: Exclude<ConsumerStatus['state'], 'stuck'> = 'starting'
  private readonly stuck: StuckWatch
  private stopPolling: (() => void) | undefined = undefined
  private joinReason: 'start' | 'restart' | 'group-change' = 'start'
  private lastFailure: { work: Work; traceId: string | undefined; type: string } | undefined = undefined

  constructor(
    public settings: LiveSettings,
    tolerance: () => Tolerance,
  ) {
    this.stuck = new StuckWatch(this, tolerance)
    // A counter that first shows with its first event has no increase.
    this.progress.onNew = (place) => this.count('redeliveries', place, 0)
  }

  /** The application has asked for records. `lagSource` is called once, and only under the `lag` option. */
  start(state: 'starting' | 'running', lagSource: () => LagSource | undefined): void {
    this.state = state
    try {
      if (!this.settings.options.lag || this.stopPolling !== undefined) return
      const source = lagSource()
      const onLost = (place: TopicPartition, offsets: number): void => this.count('lost', place, offsets)
      if (source !== undefined) this.stopPolling = pollLag(this, new LagMonitor(this.progress, source, onLost))
    } catch (error) {
      reportFailure('watching a consumer', error)
    }
  }

  disconnect(): void {
    this.state = 'stopped'
    this.stopPolling?.()
    this.stopPolling = undefined
  }

  handOut(place: PartitionProgress, offset: number, timestamp: number | null): void {
    if (this.progress.handOut(place, offset, timestamp) > 1) this.count('redeliveries', place, 1)
  }

  begin(place: PartitionProgress, offset: number, timestamp: number | null, handler: RunningHandler): Work {
    const work = this.progress.begin(place, offset, timestamp)
    work.handler = handler
    work.startedAt = performance.now()
    this.stuck.watch()
    return work
  }

  end(work: Work, thrown: Failure | undefined): void {
    this.progress.end(work, thrown !== undefined)
    if (work.isLong) this.stuck.noteEnd(work)
    if (thrown !== undefined) this.lastFailure = { work, traceId: work.handler?.traceId, type: thrown.type }
    work.handler = undefined
  }

  /** Where the client tells of them. */
  noteEvent(event: 'join' | 'rebalance'): void {
    const reason = this.stuck.hasOverrun() ? 'slow-handler' : event === 'join' ? this.joinReason : 'group-change'
    this.countEvent(event, reason)
    if (event !== 'join') return
    this.joinReason = 'group-change'
    this.stuck.forgetOverrun()
  }

  /** The client has given up on reading, for good unless it `restarts`. */
  noteCrash(restarts: boolean): void {
    const { work, traceId, type } = this.lastFailure ?? {}
    const isByRecord = work !== undefined && work.place.isPutBack && work.place.next === work.first
    this.state = restarts ? 'starting' : 'crashed'
    this.joinReason = 'restart'
    this.countEvent('crash', isByRecord ? 'handler-error' : 'client-error')
    if (restarts || !isByRecord || this.settings.isOff) return
    warn(
      `a consumer has stopped for good, because its handler threw ${type} on ${describeRecord(this.settings, work, traceId)}. ` +
        'It reads nothing more until it is started again.',
    )
  }

  status(): ConsumerStatus {
    const now = performance.now()
    const running: ConsumerStatus['running'] = []
    for (const work of this.stuck.innermostWork()) {
      if (running.length === MAX_RUNNING) break
      const { place, handler, startedAt } = work
      const offset = Math.min(work.first, work.last)
      running.push({
        topic: place.topic,
        partition: place.partition,
        offset: String(offset),
        traceId: handler?.traceId ?? null,
        runningMs: Math.round(now - startedAt),
        delivery: place.deliveriesOf(offset),
      })
    }
    const isStuck = this.state !== 'crashed' && this.state !== 'stopped' && this.stuck.isAnyStuck(now)
    return { state: isStuck ? 'stuck' : this.state, running }
  }

  private count(name: 'redeliveries' | 'lost', place: TopicPartition, count: number): void {
    this.measure((meters) => meters.countAt(name, groupOf(this.settings), place, count))
  }

  private countEvent(event: ConsumerEvent, reason: string): void {
    this.measure((meters) => meters.countEvent(groupOf(this.settings), event, reason))
  }

  private measure(step: (meters: Meters) => void): void {
    try {
      const meters = this.settings.isOff ? undefined : metersOf(this.settings.options)
      if (meters !== undefined) step(meters)
    } catch (error) {
      reportFailure("measuring a consumer's health", error)
    }
  }
}
