import { performance } from 'node:perf_hooks'
import type { Span } from '@opentelemetry/api'
import { runIn } from '../context/active'
import type { Delivery, OffsetRange } from '../context/delivery'
import { Scope } from '../context/record-context'
import type { Incoming } from '../propagation/w3c-headers'
import type { KafkaRecord } from '../model/record'
import type { Settings } from '../model/settings'
import { describeHandlerFailure } from '../spans/failure'
import type { Meters } from '../metrics/meters'
import { observe } from './operation'
import type { Call, Operation } from './operation'
import type { Site } from '../spans/site'
import { endSpan } from '../spans/spans'

/** One run of a handler, over a record or a batch. */
export class HandlerRun implements Delivery, Operation {
  record: KafkaRecord | undefined = undefined
  incoming: Incoming | undefined = undefined
  span: Span | undefined = undefined
  outcome: string | undefined = undefined
  private call: Call | undefined = undefined
  private readonly startedAt: number

  constructor(
    readonly settings: Settings,
    readonly batch: OffsetRange | undefined,
    private readonly site: Site,
    private readonly meters: Meters | undefined,
    private readonly records: number,
  ) {
    this.startedAt = meters === undefined ? 0 : performance.now()
  }

  /** Makes the call with this run's span active, or the span of `parent` where it has none. */
  run(parent: Scope, call: Call): unknown {
    this.call = call
    return runIn(new Scope(parent.base, this.span ?? parent.span, parent.origin, this), HandlerRun.enter, this)
  }

  finish(failed: boolean, outcome: unknown): void {
    this.record = undefined
    this.call = undefined
    const failure = failed ? describeHandlerFailure(outcome, this.settings.captureErrorMessage) : undefined
    if (this.span !== undefined) endSpan(this.span, failure)
    this.meters?.processed(this.site, this.records, this.startedAt, failure?.type)
  }

  private static enter(run: HandlerRun): unknown {
    return observe(run, run.call as Call)
  }
}
