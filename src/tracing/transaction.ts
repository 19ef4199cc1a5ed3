import { isSpanContextValid } from '@opentelemetry/api'
import type { Span, SpanContext } from '@opentelemetry/api'
import { INTERNAL } from '../support/otel-api'
import { ATTR } from './attribute-names'
import { systemAttributes } from './attributes'
import { activeRecordContext } from './context'
import type { RecordContext } from './context'
import type { Failure } from './failure'
import { annotate, endSpan, startSpan } from './spans'
import type { TracedClient } from './traced-client'

export type TransactionOutcome = 'committed' | 'aborted' | 'abandoned'

/** Under a `shouldTrace` hook its span waits for the first traced topic, and is then dated back. */
export class Transaction {
  private readonly parent = activeRecordContext()
  private readonly startTime = new Date()
  private span: Span | undefined
  private hasEnded = false

  constructor(private readonly client: TracedClient) {
    if (client.refresh().hooks.shouldTrace === undefined) this.span = this.openSpan(undefined)
  }

  /** Commits, aborts and disconnects can race, so this may be called again. The first outcome stands. */
  end(failure?: Failure, outcome: TransactionOutcome = 'committed'): void {
    if (this.hasEnded) return
    this.hasEnded = true
    const { client } = this
    if (failure !== undefined && client.hooks.shouldTrace?.(undefined)) this.span ??= this.openSpan(this.startTime)
    if (this.span === undefined) return
    annotate(
      this.span,
      (span, _, text) => span.setAttribute(ATTR.transactionOutcome, text),
      client,
      failure ? 'failed' : outcome,
    )
    endSpan(this.span, client, failure)
  }

  /**
   * Where the span of a send or a commit goes: under the transaction's, or else with a `link` to it.
   * Nesting a call that is made under another span would pull that span's records out of their trace.
   */
  place(active: RecordContext, isTraced: boolean): { parent?: RecordContext; link?: SpanContext } {
    if (isTraced && !this.hasEnded) this.span ??= this.openSpan(this.startTime)
    const link = this.hasEnded ? undefined : this.span?.spanContext()
    if (link === undefined || !isSpanContextValid(link)) return {}
    return active.span === this.parent.span ? { parent: active.withSpan(this.span) } : { link }
  }

  private openSpan(startTime: Date | undefined): Span {
    const start = { kind: INTERNAL, attributes: systemAttributes(this.client), startTime }
    return startSpan(this.client, 'transaction', start, this.parent)
  }
}
