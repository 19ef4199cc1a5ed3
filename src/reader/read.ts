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
import { fetchPages, isDue, NO_END, notAllowed, remaining, wholeLog } from './pages'
import type { Cursor, Page } from './pages'
import type { RecordWalker } from './record-walker'
import { walkOldestFirst, walkPage } from './walk'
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
  /** With one, only what is new is read. It moves after every handler and `finish` have succeeded. */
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
  /** Asked before each record. With it, partitions are read in order of time, so that none is left out. */
  hasEnough?: ((records: number) => boolean) | undefined
  connectMillis?: number
  onRetry?(error: Error): void
  onLoss?(lost: LostRange[]): void
  /** With it, a partition that has no leader is left out rather than waited for. */
  onLeaderless?: ((place: TopicPartition) => void) | undefined
}

const FOLLOW_WAIT_MILLIS = 250
const NEW_PARTITIONS_MILLIS = 2000
/** What a read in order of time holds for all its partitions together. */
const MERGE_BYTES = 16 * 1024 * 1024

/** One read of one topic. */
export class Read {
  private readonly connection: Connection
  readonly maxBatchBytes: number
  private readonly isInTime: (record: RecordWalker) => boolean
  private readonly lost: LostRange[] = []
  private cursors: Cursor[] = []
  private topicId: string | undefined
  private records = 0
  private total = 0

  constructor(
    kafka: Kafka,
    private readonly options: RawReadOptions,
  ) {
    const { signal, onRetry, timeoutMs = options.follow ? Infinity : undefined } = options
    this.connection = new Connection((wrappingOf(kafka)?.client ?? kafka) as Kafka, { signal, timeoutMs, onRetry })
    this.connection.requireKafkajs2()
    this.maxBatchBytes = options.maxBatchBytes ?? DEFAULT_MAX_BATCH_BYTES
    this.isInTime = timeFilter(options)
  }

  /** False when the read has stopped short of its end. */
  get isComplete(): boolean {
    return !this.cursors.some(isDue)
  }

  async run(): Promise<ReadResult> {
    const { connection, options } = this
    const { topic } = options
    options.signal?.throwIfAborted()
    let checkpoint: OpenCheckpoint | undefined
    try {
      await connection.open(options.connectMillis)
      await connection.addTopics([topic], options.connectMillis)
      this.topicId = await topicIdOf(connection, topic)
      checkpoint = await options.checkpoint?.[OPEN](connection, topic)
      this.cursors = await cursorsIn(connection, [topic], options, options.onLeaderless)
      if (checkpoint?.saved)
        this.noteLoss(await resume(connection, this.cursors, this.topicId, checkpoint.saved, this.maxBatchBytes))
      this.total = remaining(this.cursors)
      await this.report()

      await (options.hasEnough === undefined ? this.readPages() : this.readOldestFirst())
      if (options.follow) await this.keepReading()

      options.signal?.throwIfAborted()
      const result = this.result()
      await options.finish?.(result)
      await checkpoint?.save({
        topicId: this.topicId,
        positions: new Map(this.cursors.map((cursor) => [cursor.partition, cursor])),
      })
      return result
    } finally {
      await checkpoint?.close()
      await connection.close()
    }
  }

  private async readPages(): Promise<void> {
    while (!this.isComplete) await this.handlePages(await this.fetch(this.cursors))
  }

  private async keepReading(): Promise<void> {
    let checkedAt = 0
    let isIdle = true
    while (!this.hasEnough()) {
      if (Date.now() - checkedAt >= NEW_PARTITIONS_MILLIS) {
        await follow(this.connection, this.options.topic, this.cursors, this.options)
        checkedAt = Date.now()
      }
      // While one broker has records, the others must not hold up the round.
      const pages = await this.fetch(this.cursors, { waitMillis: isIdle ? FOLLOW_WAIT_MILLIS : 0 })
      isIdle = !pages?.length
      await this.handlePages(pages)
    }
  }

  private async handlePages(pages: Page[] | undefined): Promise<void> {
    for (const page of pages ?? []) {
      if (!(await walkPage(page, this))) return
      page.cursor.next = page.end
      await this.report()
    }
  }

  private async readOldestFirst(): Promise<void> {
    const partitionBytes = Math.min(2 ** 20, Math.ceil(MERGE_BYTES / this.cursors.length))
    const fetch = (cursors: Cursor[]): Promise<Page[] | undefined> =>
      this.report().then(() => this.fetch(cursors, { partitionBytes }))
    await walkOldestFirst(this.cursors, fetch, this)
    await this.report()
  }

  hasEnough(): boolean {
    return this.options.hasEnough?.(this.records) === true
  }

  visit(record: RecordWalker): Promise<unknown> | undefined {
    const { signal, checkpoint, eachRecord } = this.options
    signal?.throwIfAborted()
    if (!this.isInTime(record)) return undefined
    this.records++
    // Before the handler, which may change the bytes.
    if (checkpoint !== undefined && (record.isLast || this.hasEnough()))
      (record.stretch as Page).cursor.landmark = landmarkOf(record.message())
    return eachRecord(record)
  }

  /** Undefined when offsets have vanished under the read, and the cursors have moved to what there is now. */
  private async fetch(cursors: Cursor[], options?: Parameters<typeof fetchPages>[2]): Promise<Page[] | undefined> {
    const { connection } = this
    const pages = await fetchPages(connection, cursors, options)
    // After the fetch, so that the same id proves that the pages are of the same topic.
    const topicId = this.topicId && (await topicIdOf(connection, this.options.topic))
    if (topicId !== this.topicId) return void (await this.startAnew(topicId))
    const refused = pages.filter(({ refusal }) => refusal !== undefined)
    for (const { cursor, refusal } of refused) {
      if (refusal === 'denied') throw notAllowed(cursor)
      await this.skipWhatIsGone(cursor)
    }
    return refused.length === 0 ? pages : undefined
  }

  private async startAnew(topicId: string | undefined): Promise<void> {
    const { connection, options, cursors } = this
    this.noteLoss(cursors.map(({ partition, next }) => ({ partition, from: String(next), to: null })))
    this.topicId = topicId
    await connection.retrying(`find topic ${options.topic}`, () => connection.cluster.refreshMetadata())
    const isFollowing = cursors.some(({ end }) => end === NO_END)
    const fresh = await cursorsIn(connection, [options.topic], isFollowing ? { partition: options.partition } : options)
    cursors.splice(0, Infinity, ...fresh.map((cursor) => (isFollowing ? { ...cursor, end: NO_END } : cursor)))
  }

  private async skipWhatIsGone(cursor: Cursor): Promise<void> {
    const { partition, next: from } = cursor
    const [{ next: start, end }] = (await wholeLog(this.connection, [cursor])) as [Cursor]
    const isTruncated = start <= from
    const next = isTruncated || start < cursor.end ? start : cursor.end
    Object.assign(cursor, { next, landmark: undefined }, isTruncated && cursor.end !== NO_END && { end })
    this.noteLoss([{ partition, from: String(from), to: isTruncated ? null : String(next) }])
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
