import type { Context, Span } from '@opentelemetry/api'
import { RecordContext } from '../context/record-context'
import type { DeliveredBatch, Delivery } from '../context/record-context'
import type { Meters } from '../metrics/meters'
import type { Failure } from '../model/failure'
import type { ResolvedOptions } from '../model/options'
import type { ConsumedRecord } from '../model/record'
import type { ClientIdentity, Settings } from '../model/settings'
import type { ExtractedContext } from '../model/verdict'
import { oldest } from '../propagation/pipeline-origin'
import type { PipelineOrigin } from '../propagation/pipeline-origin'
import { annotateContent } from '../spans/attributes'
import type { OperationAttributes } from '../spans/attributes'
import { annotate, endSpan } from '../spans/lifecycle'
import { performance } from '../support/globals'
import { ROOT_CONTEXT } from '../support/otel-api'
import { reportFailure } from '../support/report'
import type { Operation } from './operation'

/** One run of a handler, over a record or a batch. */
export class Processing implements Delivery, Operation {
  options: ResolvedOptions
  readonly identity: ClientIdentity
  context: Context = ROOT_CONTEXT
  record: ConsumedRecord | undefined = undefined
  extracted: ExtractedContext | undefined = undefined
  span: Span | undefined = undefined
  dealtWith: Failure | undefined = undefined
  /** Of each record that has one. */
  pipelineOrigins: PipelineOrigin[] | undefined = undefined
  /** The handler inside which this one runs, and which an error from this one passes through. */
  outer: Delivery | undefined = undefined
  private oldestOrigin: PipelineOrigin | undefined = undefined
  private readonly startedAt: number

  constructor(
    settings: Settings,
    readonly batch: DeliveredBatch | undefined,
    private readonly attributes: OperationAttributes,
    private readonly meters: Meters | undefined,
    private readonly records: number,
  ) {
    this.options = settings.options
    this.identity = settings.identity
    this.startedAt = meters === undefined ? 0 : performance.now()
  }

  get pipelineOrigin(): PipelineOrigin | undefined {
    return this.pipelineOrigins && (this.oldestOrigin ??= oldest(this.pipelineOrigins))
  }

  /** Completes the start: the context has this run's span, or the span of `parent` where it has none. */
  under(parent: RecordContext): this {
    this.context = new RecordContext(parent.base, this.span ?? parent.span, parent.arrived, this)
    return this
  }

  end(thrown?: Failure): void {
    const { span, record, options, outer } = this
    this.record = this.outer = undefined
    // A rebalance travels through a handler as an exception, and is no fault of the handler's.
    const failure = thrown === undefined || thrown.kind === 'rebalance' ? this.dealtWith : thrown
    if (failure !== undefined && outer?.options.captureErrorMessage && !options.captureErrorMessage) {
      outer.options = { ...outer.options, captureErrorMessage: false }
    }
    if (span !== undefined) {
      // Only now, since an attribute cannot be taken back, and the handler may have brought options of its own.
      if (record !== undefined) annotate(span, annotateContent, options, record)
      endSpan(span, options, failure)
    }
    try {
      this.meters?.processed(this.attributes, this.records, this.startedAt, failure?.type)
      if (this.pipelineOrigins !== undefined) this.meters?.aged(this.attributes, this.pipelineOrigins)
    } catch (error) {
      reportFailure('measuring a handler', error)
    }
  }
}
