import type { Span } from '@opentelemetry/api'
import type { ConsumedRecord, TopicPartition } from '../payloads/record'
import { performance } from '../support/globals'
import { reportFailure } from '../support/report'
import { shared } from '../support/shared'
import type { OperationAttributes } from './attributes'
import type { Content } from './blanking'
import type { RecordContext } from './context'
import type { Failure, Outcome } from './failure'
import type { Cause } from './headers/hop'
import type { PipelineOrigin } from './headers/pipeline-origin'
import type { ExtractedContext } from './headers/verdict'
import { keepFailure } from './late-spans'
import type { Partition } from './partition'
import { endSpan, shown } from './spans'
import type { Operation } from './spans'
import type { TracedClient } from './traced-client'

/** By the client's own message, the client under which it was counted. */
export const counted = shared('counted', () => new WeakMap<object, TracedClient>())

const NO_RECORDS: readonly ConsumedRecord[] = []

/** The application's work on one record or one batch. */
export abstract class Handling implements Operation {
  /** On the monotonic clock. */
  readonly startedAt = performance.now()
  /** From that clock to epoch milliseconds. */
  readonly clockOffset = Date.now() - this.startedAt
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
  /** The partitions whose position this holds back. */
  private held: readonly Partition[] = []

  constructor(
    /** A handler may lay its own options over the consumer's. */
    public client: TracedClient,
    readonly attributes: OperationAttributes,
    /** Emptied at the end: timers and sockets keep a context alive, and a record pins its whole fetch. */
    public records: readonly ConsumedRecord[],
    /** The handling that this one runs in, and which an error from this one passes through. */
    public outer: Handling | undefined,
  ) {}

  abstract readonly context: RecordContext

  /** The one record in hand. Undefined for a batch, and after the end. */
  abstract readonly record: ConsumedRecord | undefined

  /** In the order of their offsets. */
  abstract unfinishedIn(partition: TopicPartition): readonly ConsumedRecord[]

  /** The last attributes, which go on the span that shows this handling. */
  abstract annotate(span: Span): void

  protected abstract measure(errorType: string | undefined, millis: number): void

  /** True for a record that is in hand, and for a copy of it. */
  has({ topic, partition, offset }: ConsumedRecord): boolean {
    return this.records.some((own) => own.offset === offset && own.partition === partition && own.topic === topic)
  }

  /** For a failure that the handler has dealt with, and so does not end with. False if there has been one already. */
  dealWith(failure: Failure, outcome?: Outcome): boolean {
    if (this.dealtWith !== undefined) return false
    this.dealtWith = failure
    this.outcome = outcome
    return true
  }

  /** Holds the consumer's position in these partitions back until the end. */
  hold(partitions: readonly Partition[]): this {
    this.held = partitions
    for (const partition of partitions) partition.open.set(this, partition.position.moves)
    this.client.health?.stuck.watch()
    return this
  }

  end(thrown?: Failure): void {
    const endedAt = performance.now()
    const { client, outer } = this
    // A rebalance travels through a handler as an exception, and is no fault of the handler's.
    const failure = thrown === undefined || thrown.kind === 'rebalance' ? this.dealtWith : thrown
    // The span may not have started yet.
    const { span } = this.context.handling!
    for (const partition of this.held) {
      client.health?.noteEnd(this, partition, thrown, endedAt)
      partition.open.delete(this)
    }
    if (failure !== undefined && outer !== undefined && !client.options.captureErrorMessage)
      outer.client = outer.client.withOptions({ captureErrorMessage: false })
    try {
      if (span !== undefined)
        this.close(span, failure && shown(failure, client, span, [...this.records, this.decoded ?? {}]), endedAt)
      this.measure(failure?.type, endedAt - this.startedAt)
    } catch (error) {
      reportFailure('measuring a handler', error)
    }
    this.records = NO_RECORDS
    this.outer = this.dealtWith = this.decoded = undefined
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
