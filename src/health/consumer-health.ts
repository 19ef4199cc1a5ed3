// How far a consumer is behind, and what happens to its membership, in terms of no client.
import { runIn } from '../context/active'
import { reportLag } from '../metrics/lag-gauges'
import type { LagReading } from '../metrics/lag-gauges'
import { metersOf } from '../metrics/meters'
import type { ConsumerEvent } from '../metrics/meters'
import { groupOf } from '../model/settings'
import type { LiveSettings } from '../model/settings'
import { ROOT_CONTEXT } from '../support/otel-api'
import { reportFailure, warnOnce } from '../support/report'

export interface TopicPartition {
  topic: string
  partition: number
}

export interface PartitionOffsets extends TopicPartition {
  /** The offset after the last record that the consumer may read. */
  end: number
  /** Where the consumer will start, for a partition whose position the monitor does not know. */
  start?: number
  /** How far the client has read, where it has nothing waiting. That passes transaction markers, which no handler sees. */
  fetched?: number
}

export interface LagSource {
  /** One entry for each partition that the consumer holds. */
  poll(hasPosition: (place: TopicPartition) => boolean): Promise<PartitionOffsets[]>
  /** Called after the last poll. */
  close?(): Promise<void>
}

interface Progress extends TopicPartition {
  /** The first offset that is not finished. */
  next: number | undefined
  end: number | undefined
  /** The last offset that was delivered, until it is finished. */
  inHand: number | undefined
  /** The timestamp of the record at `next`, or the best estimate of it. */
  since: number | undefined
}

const DEFAULT_INTERVAL_MS = 10_000
/** A poll that takes longer than the interval and this is not waited for before its figures count as stale. */
const POLL_GRACE_MS = 5_000

export function countConsumerEvent(settings: LiveSettings, event: ConsumerEvent): void {
  try {
    if (!settings.isOff) metersOf(settings.options)?.countEvent(groupOf(settings), event)
  } catch (error) {
    reportFailure('counting an event', error)
  }
}

/** Compares what the handlers have finished with the brokers' end offsets. Nothing here throws. */
export class LagMonitor {
  /** Handlers that are running now. */
  running = 0
  private readonly partitions = new Map<string, Progress>()
  private readonly intervalMs: number
  private freshUntil = 0
  private timer: NodeJS.Timeout | undefined
  private isPolling = false
  private isStopped = false
  private stopReporting: (() => void) | undefined

  constructor(
    private readonly settings: LiveSettings,
    private readonly source: LagSource,
  ) {
    const { lag } = settings.options
    this.intervalMs = (typeof lag === 'object' && lag.intervalMs) || DEFAULT_INTERVAL_MS
    this.pollIn(Math.min(this.intervalMs, 1000))
  }

  /** The records from `first` to `last` are with the application, and all before them are finished. */
  delivered(place: TopicPartition, first: number, last: number, timestamp: number | null): void {
    const progress = this.progressOf(place)
    progress.next = first
    progress.inHand = last
    progress.since = timestamp ?? progress.since
  }

  /** The records before `next` are finished. It has no effect after a seek, which makes the delivery void. */
  finished(place: TopicPartition, next: number, nextTimestamp?: number | null): void {
    const progress = this.progressOf(place)
    if (progress.inHand === undefined || !(next > progress.next!)) return
    if (next > progress.inHand) progress.inHand = undefined
    progress.next = next
    progress.since = nextTimestamp ?? (next < (progress.end ?? 0) ? progress.since : undefined)
  }

  /** A record has been fetched, and waits in the client. */
  waiting(place: TopicPartition, offset: number, timestamp: number): void {
    const progress = this.progressOf(place)
    progress.next ??= offset
    progress.since ??= timestamp > 0 ? timestamp : undefined
  }

  /** The client has passed offsets that hold nothing for a handler. */
  passed(place: TopicPartition, next: number): void {
    const progress = this.progressOf(place)
    progress.next = Math.max(next, progress.next ?? 0)
  }

  /** After a seek. Undefined leaves it to the next poll. */
  movedTo(place: TopicPartition, next: number | undefined): void {
    Object.assign(this.progressOf(place), { next, inHand: undefined, since: undefined })
  }

  /** After a rebalance, when another member may have moved any position. */
  reassigned(held: TopicPartition[]): void {
    this.keepOnly(held)
    for (const place of held) this.movedTo(place, undefined)
  }

  stop(): void {
    this.isStopped = true
    clearTimeout(this.timer)
    this.stopReporting?.()
    if (!this.isPolling) this.close()
  }

  private pollIn(ms: number): void {
    // Outside the caller's context, which the timer would otherwise keep alive.
    this.timer = runIn(
      ROOT_CONTEXT,
      (task, delay) => setTimeout(task, delay),
      () => void this.poll(),
      ms,
    ).unref()
  }

  private async poll(): Promise<void> {
    this.isPolling = true
    try {
      const meters = this.settings.isOff ? undefined : metersOf(this.settings.options)
      if (meters !== undefined) {
        this.stopReporting ??= reportLag(meters.meter, () => this.readings())
        this.update(await this.source.poll((place) => this.partitions.get(keyOf(place))?.next !== undefined))
      } else if (!this.settings.isOff) {
        warnOnce('lag metrics', () => 'the lag option has no effect without metrics. Set OTEL_METRICS_EXPORTER.')
      }
    } catch (error) {
      this.freshUntil = 0
      if (!this.isStopped) {
        warnOnce(
          'lag poll',
          () => `lag is not reported while end offsets cannot be read (${(error as Error)?.message}).`,
        )
      }
    }
    this.isPolling = false
    if (this.isStopped) this.close()
    else this.pollIn(this.intervalMs)
  }

  private update(polled: PartitionOffsets[]): void {
    const now = Date.now()
    this.keepOnly(polled)
    for (const offsets of polled) {
      const progress = this.progressOf(offsets)
      const isIdle = this.running === 0 && progress.inHand === undefined
      progress.end = offsets.end
      progress.next = (isIdle ? offsets.fetched : undefined) ?? progress.next ?? offsets.start
      progress.since = offsets.end > (progress.next ?? Infinity) ? (progress.since ?? now) : undefined
    }
    this.freshUntil = now + this.intervalMs + POLL_GRACE_MS
  }

  private readings(): LagReading[] {
    const now = Date.now()
    const group = groupOf(this.settings)
    return [...this.partitions.values()].map(({ topic, partition, next, end, inHand, since }) => {
      if (now > this.freshUntil || next === undefined || end === undefined)
        return { group, topic, partition, lag: undefined }
      const records = Math.max(0, Math.max(end, (inHand ?? -1) + 1) - next)
      const seconds = records === 0 ? 0 : Math.max(0, now - (since ?? now)) / 1000
      return { group, topic, partition, lag: { records, seconds } }
    })
  }

  private keepOnly(held: TopicPartition[]): void {
    const keys = new Set(held.map(keyOf))
    for (const key of this.partitions.keys()) if (!keys.has(key)) this.partitions.delete(key)
  }

  private progressOf(place: TopicPartition): Progress {
    const key = keyOf(place)
    let progress = this.partitions.get(key)
    if (progress === undefined) {
      const { topic, partition } = place
      progress = { topic, partition, next: undefined, end: undefined, inHand: undefined, since: undefined }
      this.partitions.set(key, progress)
    }
    return progress
  }

  private close(): void {
    this.source.close?.().catch((error: unknown) => reportFailure('closing the connection for lag', error))
  }
}

export function keyOf({ topic, partition }: TopicPartition): string {
  return `${topic}:${partition}`
}
