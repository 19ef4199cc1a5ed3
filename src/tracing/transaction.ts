import { isSpanContextValid } from '@opentelemetry/api'
import type { Span, SpanContext } from '@opentelemetry/api'
import { activeRecordContext } from './active'
import type { RecordContext } from './context'
import type { Failure } from './failure'
import type { Settings } from './settings'
import { systemAttributes } from './attributes'
import { endSpan, setAttribute, startSpan } from './spans'
import { ATTR } from './attribute-names'
import { INTERNAL } from '../support/otel-api'
import { shouldTrace } from './hooks'
import type { Operation } from './operation'

export type TransactionOutcome = 'committed' | 'aborted' | 'abandoned'

/** Where the span of a send or a commit goes. */
export interface Placement {
  parent: RecordContext
  /** The transaction's context, when the span is in one but does not nest under it. */
  transaction: SpanContext | undefined
}

/** Under a `shouldTrace` hook its span waits for the first traced topic, and is then dated back. */
export class Transaction implements Operation {
  private readonly parent = activeRecordContext()
  private readonly startTime = new Date()
  private span: Span | undefined
  private hasEnded = false

  constructor(private readonly settings: Settings) {
    if (settings.options.shouldTrace === undefined) this.span = this.openSpan(undefined)
  }

  get context(): RecordContext {
    return this.span === undefined ? this.parent : this.parent.withSpan(this.span)
  }

  /** Commits, aborts and disconnects can race, so this may be called again. The first outcome stands. */
  end(failure?: Failure, outcome: TransactionOutcome = 'committed'): void {
    if (this.hasEnded) return
    this.hasEnded = true
    const { options } = this.settings
    if (failure !== undefined && shouldTrace(options, undefined)) this.span ??= this.openSpan(this.startTime)
    if (this.span === undefined) return
    setAttribute(this.span, ATTR.transactionOutcome, failure === undefined ? outcome : 'failed')
    endSpan(this.span, options, failure)
  }

  /** Nesting a call that is made under another span would pull that span's records out of their trace. */
  place(active: RecordContext, isTraced: boolean): Placement {
    if (this.hasEnded) return { parent: active, transaction: undefined }
    if (isTraced) this.span ??= this.openSpan(this.startTime)
    const context = this.span?.spanContext()
    if (context === undefined || !isSpanContextValid(context)) return { parent: active, transaction: undefined }
    if (active.span === this.parent.span) return { parent: active.withSpan(this.span), transaction: undefined }
    return { parent: active, transaction: context }
  }

  private openSpan(startTime: Date | undefined): Span {
    const start = { kind: INTERNAL, attributes: systemAttributes(this.settings.options), startTime }
    return startSpan(this.settings, 'transaction', start, this.parent)
  }
}

export function placeIn(transaction: Transaction | undefined, active: RecordContext, isTraced: boolean): Placement {
  return transaction?.place(active, isTraced) ?? { parent: active, transaction: undefined }
}
