import type { Span } from '@opentelemetry/api'
import { activeRecordContext } from './active'
import { metersOf } from './meters'
import type { Settings } from './settings'
import { annotateOffset, attributesOf } from './attributes'
import { annotate, endSpan, startSpan } from './spans'
import { performance } from '../support/globals'
import { CLIENT } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { shouldTrace, startAttributes } from './hooks'
import type { Operation } from './operation'
import { placeIn } from './transaction'
import type { Transaction } from './transaction'

export interface Commit {
  offsets: readonly { topic: string; partition: number; offset: string }[]
  /** Where the call names a group, as one in a transaction does. */
  groupId?: string
}

export function startCommit(client: Settings, { offsets, groupId }: Commit, transaction?: Transaction): Operation {
  const settings =
    groupId === undefined ? client : { identity: client.identity, options: { ...client.options, groupId } }
  const { options } = settings
  const startedAt = performance.now()
  const active = activeRecordContext()
  const topics = [...new Set(offsets.map(({ topic }) => topic))]
  const only = offsets.length === 1 ? offsets[0] : undefined
  const attributes = attributesOf(settings, 'commit', topics.length === 1 ? topics[0] : undefined, only?.partition)

  let span: Span | undefined
  try {
    if (topics.length === 0 ? shouldTrace(options, undefined) : topics.some((topic) => shouldTrace(options, topic))) {
      const placement = placeIn(transaction, active, true)
      const links = placement.transaction && [{ context: placement.transaction }]
      const start = { kind: CLIENT, attributes: startAttributes(options, attributes), links }
      span = startSpan(settings, attributes.spanName, start, placement.parent)
      annotate(span, annotateOffset, options, only?.offset)
    }
  } catch (error) {
    reportFailure('tracing a commit', error)
  }

  return {
    context: span === undefined ? active : active.withSpan(span),
    end(failure) {
      if (span !== undefined) endSpan(span, options, failure)
      try {
        metersOf(options)?.called(attributes, startedAt, failure?.type)
      } catch (error) {
        reportFailure('measuring a commit', error)
      }
    },
  }
}
