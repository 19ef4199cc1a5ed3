import type { Kafka } from 'kafkajs'
import { wrappingOf } from '../clients/intercept'
import type { KafkaRecord } from '../model/record'
import { traceEachMessage } from '../clients/kafkajs/consumer'
import { NO_CLIENT } from '../model/traced-client'
import { landmarkOf, STORE } from './checkpoints/checkpoint'
import type { Checkpoint } from './checkpoints/checkpoint'
import { Connection } from './kafkajs/connection'
import { openCursors, recover } from './cursors'
import type { Cursor } from './cursors'
import { DataLossError } from './data-loss'
import type { LostRange } from './data-loss'
import { fetchPage } from './kafkajs/fetch'
import type { Page } from './kafkajs/fetch'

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

export interface ReadOptions {
  topic: string
  /** Called for one record at a time, in order within a partition. A failure ends the read. */
  eachMessage(record: KafkaRecord): unknown
  /** With one, only what is new is read. It moves after every handler and `finish` have succeeded. */
  checkpoint?: Checkpoint
  /** The place to flush what the handlers have buffered. */
  finish?(result: ReadResult): unknown
  signal?: AbortSignal
  /** Called at the start and after each fetch. */
  onProgress?(progress: ReadProgress): unknown
  /** For offsets that were deleted unread, and for a recreated topic. Default: `'throw'`. */
  onDataLoss?: 'throw' | 'continue'
  /** How long one step may go without an answer, through retries and leader changes. Default: 60,000. */
  timeoutMs?: number
}

const heartbeat = async (): Promise<void> => {}

/** One bounded read. With a `limit`, which only the command has, it stops early and its checkpoint says where. */
export class Read {
  private readonly eachMessage: (record: KafkaRecord) => unknown
  private readonly connection: Connection
  private readonly lost: LostRange[] = []
  private cursors: Cursor[] = []
  private records = 0

  constructor(
    kafka: Kafka,
    private readonly options: ReadOptions,
    private readonly limit = Infinity,
  ) {
    const wrapping = wrappingOf(kafka)
    this.eachMessage = traceEachMessage(wrapping?.traced ?? NO_CLIENT, options.eachMessage).bind(options)
    this.connection = new Connection(
      (wrapping?.client ?? kafka) as Kafka,
      options.topic,
      options.signal,
      options.timeoutMs,
    )
  }

  async run(connectMillis?: number): Promise<ReadResult> {
    const { connection, options } = this
    const store = options.checkpoint?.[STORE]
    options.signal?.throwIfAborted()
    try {
      await connection.open(connectMillis)
      const { cursors, lost } = await openCursors(connection, await store?.load(connection))
      this.cursors = cursors
      this.noteLoss(lost)
      await this.readAll()

      options.signal?.throwIfAborted()
      const result = this.result()
      await options.finish?.(result)
      await store?.save(connection, new Map(cursors.map((cursor) => [cursor.partition, cursor])))
      return result
    } finally {
      await connection.close()
    }
  }

  /** A page from each partition in turn, so that one fetch is in memory at a time. */
  private async readAll(): Promise<void> {
    const total = this.remaining()
    const report = (): unknown =>
      this.options.onProgress?.({ records: this.records, done: Math.max(0, total - this.remaining()), total })
    await report()
    while (this.remaining() > 0) {
      for (const cursor of this.cursors) {
        if (this.records >= this.limit) return
        if (cursor.next >= cursor.end) continue
        const page = await fetchPage(this.connection, cursor.partition, cursor.next)
        if (page === undefined) this.noteLoss([await recover(this.connection, cursor)])
        else await this.handle(cursor, page)
        await report()
      }
    }
  }

  private async handle(cursor: Cursor, { messages, next }: Page): Promise<void> {
    const { options } = this
    const due = messages.filter(({ offset }) => BigInt(offset) < cursor.end)
    const taken = due.slice(0, this.limit - this.records)
    // Before the handlers, which may change the bytes.
    if (taken.length > 0) cursor.landmark = landmarkOf(taken.at(-1)!)
    for (const message of taken) {
      options.signal?.throwIfAborted()
      const record = { topic: options.topic, partition: cursor.partition, message, heartbeat }
      await this.eachMessage(record)
      this.records++
    }
    const firstLeft = due[taken.length]
    cursor.next = firstLeft ? BigInt(firstLeft.offset) : next < cursor.end ? next : cursor.end
  }

  private noteLoss(lost: LostRange[]): void {
    if (lost.length > 0 && this.options.onDataLoss !== 'continue') throw new DataLossError(this.options.topic, lost)
    this.lost.push(...lost)
  }

  private remaining(): number {
    return this.cursors.reduce((sum, { next, end }) => sum + Math.max(0, Number(end - next)), 0)
  }

  private result(): ReadResult {
    const offsets = Object.fromEntries(this.cursors.map(({ partition, next }) => [partition, String(next)]))
    return { records: this.records, offsets, ...(this.lost.length > 0 && { lost: this.lost }) }
  }
}
