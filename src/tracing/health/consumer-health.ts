// One consumer's state, and everything that watches its partitions, in terms of no client.
import type { TopicPartition } from '../../payloads/record'
import { performance } from '../../support/globals'
import { rateLimit } from '../../support/rate-limit'
import { reportFailure, warn } from '../../support/report'
import { startTimer, validSpanContextOf } from '../context'
import type { Failure } from '../failure'
import type { Handling } from '../handling'
import { LateSends } from '../late-sends'
import { markStuck } from '../late-spans'
import type { ConsumerEvent, Meters } from '../meters'
import type { Partition } from '../partition'
import { processDefaults } from '../process-defaults'
import type { TracedClient } from '../traced-client'
import { countFailure } from './failing'
import { LagMonitor } from './lag-monitor'
import type { LagSource } from './lag-monitor'
import { pollLag } from './lag-polling'
import { inHandOf, StuckWatch } from './stuck'
import type { Clock, InHand, Tolerance } from './stuck'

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
const SEE_MANUAL = 'See "Skipping a record" in docs/on-call.md.'

const CLOCK: Clock = {
  now: () => performance.now(),
  every(ms, task) {
    const timer = startTimer(setInterval, task, ms)
    return () => clearInterval(timer)
  },
}

const mayPrint = rateLimit(10, 60_000)
let unprinted = 0

export class ConsumerHealth {
  readonly stuck: StuckWatch
  readonly lateSends = new LateSends()
  /** Ends work whose end the application may never tell, such as the turn of a loop that it has left standing. */
  readonly atDisconnect = new Set<() => void>()
  /** How many handlings are open. */
  inHand = 0
  state: Exclude<ConsumerStatus['state'], 'stuck'> = 'starting'
  private stopPolling: (() => void) | undefined = undefined
  /** Kept while lag waits for metrics, which may start after the consumer. */
  private lagWithMetrics: (() => LagSource | undefined) | undefined = undefined
  private joinReason: 'start' | 'restart' | 'group-change' = 'start'
  private lastFailure: { partition: Partition; offset: number; words: string } | undefined = undefined
  /** The partition of the last record that was handed out, until that record is known to have succeeded. */
  private inDoubt: Partition | undefined = undefined

  constructor(
    /** The wrapper that has started the consumer. */
    public client: TracedClient,
    tolerance: () => Tolerance,
  ) {
    const stuckAfterMs = (): number | false | undefined => this.client.refresh().options.stuckAfterMs
    const onStuck = this.reportStuck.bind(this)
    this.stuck = new StuckWatch({ partitions: client.partitions, tolerance, stuckAfterMs, onStuck }, CLOCK)
  }

  /** The application has asked for records. `lagSource` is called once, and only where lag is on. */
  start(state: ConsumerHealth['state'], lagSource: () => LagSource | undefined): void {
    this.state = state
    try {
      const { options, meters } = this.client.refresh()
      this.lagWithMetrics = options.lag === undefined && meters === undefined ? lagSource : undefined
      if (options.lag === false || this.lagWithMetrics || this.stopPolling !== undefined) return
      const source = lagSource()
      const onLost = (partition: TopicPartition, offsets: number): void => this.count('lost', partition, offsets)
      if (source !== undefined) this.stopPolling = pollLag(this, new LagMonitor(this.client.partitions, source, onLost))
    } catch (error) {
      reportFailure('watching a consumer', error)
    }
  }

  disconnect(): void {
    this.state = 'stopped'
    this.stopPolling?.()
    this.stopPolling = this.lagWithMetrics = undefined
    for (const end of this.atDisconnect) end()
  }

  /** The client gives the application a record. */
  handOut(partition: Partition, offset: number, timestamp: number | null): void {
    this.inDoubt = partition
    partition.position.handOut(offset, timestamp)
  }

  /** Gives how often this process has now had the record. */
  countDelivery(partition: Partition, offset: number): number {
    const isFirst = partition.position.current === undefined
    const times = partition.position.count(offset)
    // A counter that first shows with its first event has no increase, so it starts at 0.
    if (times > 1 || isFirst) this.count('redeliveries', partition, Number(times > 1))
    return times
  }

  /** Gives the number of the handling. */
  noteStart(): number {
    if (this.lagWithMetrics && this.client.meters) this.start(this.state, this.lagWithMetrics)
    this.inHand++
    this.stuck.watch()
    return this.lateSends.noteDelivery()
  }

  noteSuccess({ records }: Handling, partition: Partition): void {
    if (this.inDoubt === partition && partition.position.next === Number(records.at(-1)?.offset) + 1)
      this.inDoubt = undefined
  }

  /** Called while the handling is still open on the partitions that it has `held`. */
  noteEnd(handling: Handling, held: readonly Partition[], thrown: Failure | undefined, endedAt: number): void {
    if (handling.number > 0) this.inHand--
    for (const partition of held) {
      this.stuck.noteEnd(handling, partition, endedAt)
      if (thrown === undefined) this.noteSuccess(handling, partition)
      if (handling.comesAgain === 'always' || (handling.comesAgain === 'on-failure' && thrown !== undefined))
        this.putBack(handling, partition, thrown)
    }
  }

  /** A batch counts under its first unfinished record, since it may come again with more. */
  noteFailure(handling: Handling, place: Partition, { type }: Failure): void {
    const records = handling.unfinishedIn(place)
    if (records.length === 0 || this.client.isOff) return
    const times = countFailure(`${place.topic} ${place.partition} ${records[0]!.offset} ${this.client.known.groupId}`)
    if (times) this.print({ handling, partition: place, records }, `has failed ${times} times, last with ${type}`)
  }

  private putBack(handling: Handling, partition: Partition, thrown: Failure | undefined): void {
    const { position } = partition
    const [first] = partition.open.get(handling) === position.moves ? handling.unfinishedIn(partition) : []
    if (first === undefined) return
    position.putBack(Number(first.offset), first.timestamp)
    const words = thrown && `${thrown.type} on ${this.describe(inHandOf(handling, partition))}`
    if (words) this.lastFailure = { partition, offset: Number(first.offset), words }
  }

  /** The application's loop has broken off. True where its last record is in doubt, and so counts as not finished. */
  breakOff(): boolean {
    const position = this.inDoubt?.position
    this.inDoubt = undefined
    if (position?.next !== undefined) position.putBack(position.next - 1, null)
    return position?.next !== undefined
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
    const { partition, offset, words } = this.lastFailure ?? {}
    const isByRecord = partition?.position.isPutBack === true && partition.position.next === offset
    this.state = restarts ? 'starting' : 'crashed'
    this.joinReason = 'restart'
    this.countEvent('crash', isByRecord ? 'handler-error' : 'client-error')
    if (restarts || !isByRecord || this.client.isOff) return
    warn(
      `a consumer has stopped for good, because its handler threw ${words}. It reads nothing more until it is started again. ${SEE_MANUAL}`,
    )
  }

  status(): ConsumerStatus {
    const running = this.stuck.inHand().slice(0, MAX_RUNNING)
    const isStuck = this.state !== 'crashed' && this.state !== 'stopped' && this.stuck.isAnyStuck()
    return {
      state: isStuck ? 'stuck' : this.state,
      running: running.map(({ handling, partition: { topic, partition }, records: [first] }) => ({
        topic,
        partition,
        offset: String(first!.offset),
        traceId: validSpanContextOf(handling.context)?.traceId ?? null,
        runningMs: Math.round(CLOCK.now() - handling.startedAt),
        delivery: handling.times,
      })),
    }
  }

  private reportStuck(stuck: InHand, how: string): void {
    if (this.client.isOff) return
    try {
      markStuck(stuck.handling, stuck.partition, stuck.records[0]!, `the handler ${how}`)
      processDefaults.exportNow?.()
    } catch (error) {
      reportFailure('reporting a stuck record', error)
    }
    this.print(stuck, how)
  }

  private print(inHand: InHand, how: string): void {
    if (!mayPrint()) return void unprinted++
    const others = unprinted > 0 ? ` ${unprinted} more were stuck or failing since the last such line.` : ''
    unprinted = 0
    warn(`the handler of ${this.describe(inHand)} ${how}. ${SEE_MANUAL}${others}`)
  }

  private describe({ handling, partition: { topic, partition }, records }: InHand): string {
    const { groupId } = this.client.known
    const traceId = validSpanContextOf(handling.context)?.traceId
    const [first, last] = [records[0]!.offset, records.at(-1)!.offset]
    const offsets = first === last ? `offset ${last}` : `offsets ${first} to ${last}`
    // A turn that flushes what earlier turns have gathered fails for any of those records.
    const open = handling.outer?.unfinishedIn({ topic, partition })[0]?.offset ?? first
    const facts = [
      groupId && `group ${JSON.stringify(groupId)}`,
      traceId ? `trace ${traceId}` : 'no trace',
      open !== first && `in a batch that is unfinished from offset ${open}`,
    ]
    return `${topic}, partition ${partition}, ${offsets} (${facts.filter(Boolean).join(', ')})`
  }

  private count(name: 'redeliveries' | 'lost', partition: TopicPartition, count: number): void {
    this.measure((meters) => meters.countAt(name, this.client.known.groupId, partition, count))
  }

  private countEvent(event: ConsumerEvent, reason: string): void {
    this.measure((meters) => meters.countEvent(this.client.known.groupId, event, reason))
  }

  private measure(step: (meters: Meters) => void): void {
    try {
      const meters = this.client.isOff ? undefined : this.client.refresh().meters
      if (meters !== undefined) step(meters)
    } catch (error) {
      reportFailure("measuring a consumer's health", error)
    }
  }
}
