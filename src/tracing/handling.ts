import type { Context, Span } from '@opentelemetry/api'
import type { ConsumedRecord, TopicPartition } from '../payloads/record'
import { performance } from '../support/globals'
import { reportFailure } from '../support/report'
import { shared } from '../support/shared'
import type { OperationAttributes } from './attributes'
import type { Content } from './blanking'
import type { RecordContext } from './context'
import { isFault } from './failure'
import type { Failure, Outcome } from './failure'
import type { Cause } from './headers/hop'
import type { PipelineOrigin } from './headers/pipeline-origin'
import type { ExtractedContext } from './headers/verdict'
import { keepFailure } from './late-spans'
import type { Origins } from './origins'
import type { Partition } from './partition'
import type { RecordHandling } from './record-handling'
import { endSpan, shown } from './spans'
import type { TracedClient } from './traced-client'

/**
 * By the client's own message, the client under which it was counted. A consumer that counts every record of a lot
 * notes only the lot, which spares the collector an entry for each, and null for a message that it has left out.
 */
export const counted = shared('counted', () => new WeakMap<object, TracedClient | null>())

const NO_RECORDS: readonly ConsumedRecord[] = []
const NO_PARTITIONS: readonly Partition[] = []

/** The application's work on one record or one batch. */
export abstract class Handling {
  /** On the monotonic clock. */
  startedAt: number
  /** From that clock to epoch milliseconds. What runs inside shares it, so that its spans lie inside this one. */
  readonly clockOffset: number
  attributes: OperationAttributes
  /** How often this process has now had the record, or the batch's first. */
  times = 1
  /** Counts through a consumer's deliveries. */
  number = 0
  span: Span | undefined = undefined
  /** Under `lineage`. */
  cause: Cause | undefined = undefined
  /** Under `pipeline`: the record's, or the oldest of the batch's. */
  pipelineOrigin: PipelineOrigin | undefined = undefined
  /** The record's key and value as a decoder gave them, which an error may quote too. */
  decoded: Content | undefined = undefined
  /** When the client delivers the unfinished records again. */
  comesAgain: 'never' | 'on-failure' | 'always' = 'never'
  /** A record's. */
  readonly extracted: ExtractedContext | undefined = undefined
  protected outcome: Outcome | undefined = undefined
  private dealtWith: Failure | undefined = undefined
  /** A batch's, unless `recordSpans` is false. */
  origins: Origins | undefined = undefined
  /** For a batch under `relation: 'link'`, the trace id by span id of each context that its records arrived with. */
  linkedOnly: Map<string, string> | undefined = undefined
  /** The partitions whose position this holds back. */
  private held: readonly Partition[] = NO_PARTITIONS
  /** Whoever has started this, and each piece of work that has entered it since. The last to end ends it. */
  private holders = 1
  private thrown: Failure | undefined = undefined
  private blamedInside: Set<unknown> | undefined = undefined
  /** Where the work has stopped before the handling ends. */
  protected workedUntil: number | undefined = undefined

  constructor(
    /** A handler may lay its own options over the consumer's. */
    public client: TracedClient,
    readonly partition: Partition,
    /** Emptied at the end: timers and sockets keep a context alive, and a record pins its whole fetch. */
    public records: readonly ConsumedRecord[],
    /** The handling that this one runs in, and which an error from this one passes through. */
    public outer: Handling | undefined,
    batch?: Handling,
  ) {
    this.startedAt = batch?.startedAt ?? performance.now()
    this.clockOffset = (batch ?? outer)?.clockOffset ?? Date.now() - this.startedAt
    this.attributes = partition.attributesOf(client, 'process')
  }

  abstract readonly context: RecordContext

  /** The one record in hand. Undefined for a batch, and after the end. */
  abstract readonly record: ConsumedRecord | undefined

  /** In the order of their offsets. */
  abstract unfinishedIn(partition: TopicPartition): readonly ConsumedRecord[]

  /** The handling of this record or of a copy of it, if that is open and is this one or lies in it. */
  abstract find(record: ConsumedRecord): RecordHandling | undefined

  /** The last attributes, which go on the span that shows this handling. */
  abstract annotate(span: Span): void

  protected abstract measure(errorType: string | undefined, millis: number): void

  /** The context for the application's work, which may leave the span to start later. */
  get entry(): Context {
    return this.context
  }

  get isOver(): boolean {
    return this.holders === 0
  }

  /** For a failure that the handler has dealt with, and so does not end with. False if an outcome stands already. */
  dealWith(failure: Failure, outcome?: Outcome): boolean {
    if (this.outcome !== undefined || this.holders === 0) return false
    this.dealtWith ??= failure
    this.outcome = outcome
    return true
  }

  hasFailedWith(thrown: unknown): boolean {
    return this.dealtWith !== undefined && this.dealtWith.thrown === thrown
  }

  /** Keeps the handling open for one more `end`. */
  enter(): void {
    this.holders++
  }

  /** Holds the consumer's position in these partitions back until the end. */
  hold(partitions: readonly Partition[]): this {
    this.held = partitions
    for (const partition of partitions) partition.open.set(this, partition.position.moves)
    this.number = this.client.health?.noteStart() ?? 0
    return this
  }

  end(thrown?: Failure): void {
    this.thrown ??= thrown
    if (this.holders === 1) this.finish(this.thrown)
    else if (this.holders > 1) this.holders--
  }

  protected finish(thrown: Failure | undefined): void {
    const endedAt = this.workedUntil ?? performance.now()
    // Asking for the context starts the span, if nobody has yet.
    void this.context
    const { client, outer, span } = this
    // A record's own failure says more than that of its batch, which has nothing thrown.
    const failure = isFault(thrown) && (this.dealtWith === undefined || 'thrown' in thrown) ? thrown : this.dealtWith
    client.health?.noteEnd(this, this.held, thrown, endedAt)
    if (failure !== undefined && 'thrown' in failure && this.outcome === undefined) this.blame(failure)
    for (const partition of this.held) partition.open.delete(this)
    if (failure !== undefined && outer !== undefined && !client.options.captureErrorMessage)
      outer.client = outer.client.withOptions({ captureErrorMessage: false })
    try {
      if (span !== undefined)
        this.close(span, failure && shown(failure, client, span, [...this.records, this.decoded ?? {}]), endedAt)
      this.measure(failure?.type, endedAt - this.startedAt)
    } catch (error) {
      reportFailure('measuring a handler', error)
    }
    this.forget()
  }

  /** An error counts once, for the innermost handling that it has passed. A record that only fails with its batch has none. */
  private blame(failure: Failure): void {
    const { client, outer, partition } = this
    const own = this.held.length === 0 && outer?.held.includes(partition) ? [partition] : this.held
    if (own.length > 0 && outer?.isOver === false) (outer.blamedInside ??= new Set()).add(failure.thrown)
    for (const one of this.blamedInside?.has(failure.thrown) ? [] : own) client.health?.noteFailure(this, one, failure)
  }

  protected forget(): void {
    this.holders = 0
    this.records = NO_RECORDS
    this.outer = this.blamedInside = this.dealtWith = this.decoded = this.thrown = undefined
  }

  private close(span: Span, failure: Failure | undefined, endedAt: number): void {
    try {
      if (span.isRecording()) this.annotate(span)
    } catch (error) {
      reportFailure('annotating a span', error)
    }
    endSpan(span, this.client, failure, endedAt + this.clockOffset)
    if (failure !== undefined) keepFailure(this, failure)
  }
}
