import { performance } from 'node:perf_hooks'
import type { Span } from '@opentelemetry/api'
import { CLIENT } from '../support/otel-api'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { annotateOffset } from '../spans/annotate'
import { describeFailure } from '../spans/failure'
import { shouldTrace } from './hooks'
import { ATTR } from '../spans/names'
import { observe } from './operation'
import type { Call } from './operation'
import type { Site } from '../spans/site'
import { endSpan, startSpan } from '../spans/spans'
import { telemetryOf } from './telemetry'
import { placeIn } from './transaction'
import type { TransactionSpan } from './transaction'

export interface Commit {
  offsets: readonly { topic: string; partition: number; offset: string }[]
  /** Where the call names a group, as `sendOffsets` does. */
  groupId?: string
}

/** Makes the call in a `commit` span. `describe` reads the caller's arguments, so it may throw. */
export function traceCommit(
  settings: Settings,
  describe: () => Commit,
  call: Call,
  transaction?: TransactionSpan,
): unknown {
  const telemetry = telemetryOf(settings)
  const startedAt = performance.now()
  let site = telemetry.site('commit', undefined)
  let span: Span | undefined
  try {
    const { offsets, groupId } = describe()
    const topics = [...new Set(offsets.map(({ topic }) => topic))]
    const only = offsets.length === 1 ? offsets[0] : undefined
    site = inGroup(telemetry.site('commit', topics.length === 1 ? topics[0] : undefined, only?.partition), groupId)
    if (topics.length === 0 || topics.some((topic) => shouldTrace(settings, topic))) {
      const placement = placeIn(transaction)
      const links = placement.transaction && [{ context: placement.transaction }]
      span = startSpan(telemetry, site, CLIENT, placement.parent, links)
      annotateOffset(span, telemetry, only?.offset)
    }
  } catch (error) {
    reportFailure('tracing a commit', error)
  }

  function finish(failed: boolean, outcome: unknown): void {
    const failure = failed ? describeFailure(outcome, settings.captureErrorMessage) : undefined
    if (span !== undefined) endSpan(span, failure)
    telemetry.meters()?.called(site, startedAt, failure?.type)
  }
  return observe({ finish }, call)
}

function inGroup(site: Site, groupId: string | undefined): Site {
  return groupId === undefined
    ? site
    : { ...site, series: undefined, attributes: { ...site.attributes, [ATTR.group]: groupId } }
}
