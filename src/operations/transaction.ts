import { isSpanContextValid } from '@opentelemetry/api'
import type { Span, SpanContext } from '@opentelemetry/api'
import { INTERNAL } from '../support/otel-api'
import { activeContext } from '../context/active'
import { toScope } from '../context/record-context'
import type { Scope } from '../context/record-context'
import type { Settings } from '../model/settings'
import { describeFailure } from '../spans/failure'
import { ATTR } from '../spans/names'
import { systemAttributes } from '../spans/site'
import { endSpan, openSpan, setAttribute } from '../spans/spans'
import { telemetryOf } from './telemetry'

export type TransactionOutcome = 'committed' | 'aborted' | 'failed' | 'abandoned'

/** Where the span of a send or a commit goes. */
export interface Placement {
  parent: Scope
  /** The transaction's context, when the span is in one but does not nest under it. */
  transaction: SpanContext | undefined
}

export class TransactionSpan {
  private span: Span | undefined
  private readonly spanAtStart: Span | undefined

  constructor(private readonly settings: Settings) {
    const parent = toScope(activeContext())
    const options = { kind: INTERNAL, attributes: systemAttributes(settings) }
    this.spanAtStart = parent.span
    this.span = openSpan(telemetryOf(settings), 'transaction', options, parent)
  }

  /** The first outcome stands. */
  end(outcome: TransactionOutcome, error?: unknown): void {
    const { span } = this
    if (span === undefined) return
    this.span = undefined
    setAttribute(span, ATTR.transactionOutcome, outcome)
    endSpan(span, outcome === 'failed' ? describeFailure(error, this.settings.captureErrorMessage) : undefined)
  }

  /** Nesting a call that is made under another span would pull that span's records out of their trace. */
  place(active: Scope): Placement {
    const context = this.span?.spanContext()
    if (context === undefined || !isSpanContextValid(context)) return { parent: active, transaction: undefined }
    if (active.span === this.spanAtStart) return { parent: active.withSpan(this.span), transaction: undefined }
    return { parent: active, transaction: context }
  }
}

export function placeIn(transaction: TransactionSpan | undefined): Placement {
  const active = toScope(activeContext())
  return transaction?.place(active) ?? { parent: active, transaction: undefined }
}
