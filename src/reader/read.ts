import type { Kafka } from 'kafkajs'
import { wrappingOf } from '../tracing/clients/shared/intercept'
import { Connection } from '../cluster/connection'
import { DEFAULT_MAX_BATCH_BYTES } from '../cluster/record-batches'
import { topicIdOf } from '../cluster/topics'
import type { KafkaRecord, TopicPartition } from '../payloads/record'
import { landmarkOf, OPEN } from './checkpoints/checkpoint'
import type { Checkpoint, OpenCheckpoint } from './checkpoints/checkpoint'
import { resume } from './checkpoints/resume'
import { DataLossError } from './data-loss'
import type { LostRange } from './data-loss'
import { isDue, NO_END, remaining } from './pages'
import type { Cursor } from './pages'
import type { RecordWalker } from './record-walker'
import { LogWalk } from './walk'
import { cursorsIn, follow, timeFilter } from './window'
import type { ReadWindow } from './window'

export interface ReadResult {
  /** The number handed to `eachMessage`. */
  records: number
  /** By partition, the next offset to read. */
  offsets: Record<number, string>
  /** Only under `onDataLoss: 'continue'`, and only when something was lost. */
  lost?: LostRange[]
}

export interface ReadProgress {
  records: number
  /** In offsets, which also count transaction markers and what compaction has removed. */
  done: number
  total: number
}

export interface ReadOptions extends ReadWindow {
  topic: string
  /** Called for one record at a time, in order within a partition. A failure ends the read. */
  eachMessage(record: KafkaRecord): unknown
  /** With a checkpoint, only what is new is read. It moves after every handler and `finish` have succeeded. */
  checkpoint?: Checkpoint
  /** Go on with new records and new partitions, until `signal` is aborted. */
  follow?: boolean
  /** The place to flush what the handlers have buffered. */
  finish?(result: ReadResult): unknown
  signal?: AbortSignal
  /** Called at the start and after each fetch. */
  onProgress?(progress: ReadProgress): unknown
  /** For offsets that were deleted unread, and for a recreated topic. Default: `'throw'`. */
  onDataLoss?: 'throw' | 'continue'
  /** How long one step may go without an answer, through retries and leader changes. Default: 60,000. */
  timeoutMs?: number
  /** The most that one compressed batch may inflate to. Default: 256 MiB. */
  maxBatchBytes?: number
}

/** A read as the command makes it too: of records that are still bytes, and perhaps not of all. */
export interface RawReadOptions extends Omit<ReadOptions, 'eachMessage'> {
  /** The record is valid until this returns, or until the promise that it returns settles. */
  eachRecord(record: RecordWalker): Promise<unknown> | undefined
  /** Asked before each record. Where this is set, partitions are read in order of time, so that none is left out. */
  hasEnough?: ((records: number) => boolean) | undefined
  connectMillis?: number
  onRetry?(error: Error): void
  onLoss?(lost: LostRange[]): void
  /** Where this is set, a partition that has no leader is left out rather than waited for. */
  onLeaderless?: ((place: TopicPartition) => void) | undefined
}

const FOLLOW_WAIT_MILLIS = 250
const NEW_PARTITIONS_MILLIS = 2000

/** One read of one topic. */
export class Read {
  private readonly connection: Connection
  private readonly isInTime: (record: RecordWalker) => boolean
  private readonly lost: LostRange[] = []
  private cursors: Cursor[] = []
  private records = 0
  private total = 0

  constructor(
    kafka: Kafka,
    private readonly options: RawReadOptions,
  ) {
    const { signal, onRetry, timeoutMs = options.follow ? Infinity : undefined } = options
    this.connection = new Connection((wrappingOf(kafka)?.client ?? kafka) as Kafka, { signal, timeoutMs, onRetry })
    this.connection.requireKafkajs2()
    this.isInTime = timeFilter(options)
  }

  /** False when the read has stopped short of its end. */
  get isComplete(): boolean {
    return !this.cursors.some(isDue)
  }

  async run(): Promise<ReadResult> {
    const { connection, options } = this
    const { topic, maxBatchBytes = DEFAULT_MAX_BATCH_BYTES } = options
    options.signal?.throwIfAborted()
    let checkpoint: OpenCheckpoint | undefined
    try {
      await connection.open(options.connectMillis)
      await connection.addTopics([topic], options.connectMillis)
      const topicIds = new Map([[topic, await topicIdOf(connection, topic)]])
      checkpoint = await options.checkpoint?.[OPEN](connection, topic)
      this.cursors = await cursorsIn(connection, [topic], options, options.onLeaderless)
      if (checkpoint?.saved)
        this.noteLoss(await resume(connection, this.cursors, topicIds.get(topic), checkpoint.saved, maxBatchBytes))
      this.total = remaining(this.cursors)
      await this.report()

      const walk = new LogWalk(connection, this.cursors, {
        maxBatchBytes,
        topicIds,
        visit: (record, cursor) => this.visit(record, cursor),
        hasEnough: () => this.hasEnough(),
        onProgress: () => this.report(),
        onLoss: (_, lost) => this.noteLoss(lost),
        startAnew: () => this.cursorsInNewTopic(),
      })
      // A handler may be slow, and what was fetched ahead of it would only grow stale.
      await (options.hasEnough === undefined ? walk.toEnd(false) : walk.inOrderOfTime())
      if (options.follow) await this.keepReading(walk)

      options.signal?.throwIfAborted()
      const result = this.result()
      await options.finish?.(result)
      await checkpoint?.save({
        topicId: topicIds.get(topic),
        positions: new Map(this.cursors.map((cursor) => [cursor.partition, cursor])),
      })
      return result
    } finally {
      await checkpoint?.close()
      await connection.close()
    }
  }

  private async keepReading(walk: LogWalk): Promise<void> {
    let checkedAt = 0
    let isIdle = true
    while (!this.hasEnough()) {
      if (Date.now() - checkedAt >= NEW_PARTITIONS_MILLIS) {
        await follow(this.connection, this.options.topic, this.cursors, this.options)
        checkedAt = Date.now()
      }
      // While one broker has records, the others must not hold up the round.
      isIdle = !(await walk.oneRound(isIdle ? FOLLOW_WAIT_MILLIS : 0))
    }
  }

  private hasEnough(): boolean {
    return this.options.hasEnough?.(this.records) === true
  }

  private visit(record: RecordWalker, cursor: Cursor): Promise<unknown> | undefined {
    const { signal, checkpoint, eachRecord } = this.options
    signal?.throwIfAborted()
    if (!this.isInTime(record)) return undefined
    this.records++
    // Before the handler, which may change the bytes.
    if (checkpoint !== undefined && (record.isLast || this.hasEnough())) cursor.landmark = landmarkOf(record.message())
    return eachRecord(record)
  }

  private async cursorsInNewTopic(): Promise<Cursor[]> {
    const { connection, options, cursors } = this
    await connection.retrying(`find topic ${options.topic}`, () => connection.cluster.refreshMetadata())
    const isFollowing = cursors.some(({ end }) => end === NO_END)
    const fresh = await cursorsIn(connection, [options.topic], isFollowing ? { partition: options.partition } : options)
    return fresh.map((cursor) => (isFollowing ? { ...cursor, end: NO_END } : cursor))
  }

  private noteLoss(lost: LostRange[]): void {
    if (lost.length === 0) return
    if (this.options.onDataLoss !== 'continue') throw new DataLossError(this.options.topic, lost)
    this.lost.push(...lost)
    this.options.onLoss?.(lost)
  }

  private async report(): Promise<void> {
    const { records, total } = this
    await this.options.onProgress?.({ records, done: Math.max(0, total - remaining(this.cursors)), total })
  }

  private result(): ReadResult {
    const offsets = Object.fromEntries(this.cursors.map(({ partition, next }) => [partition, String(next)]))
    return { records: this.records, offsets, ...(this.lost.length > 0 && { lost: this.lost }) }
  }
}
