import type { Span } from '@opentelemetry/api'
import { performance } from '../support/globals'
import { CLIENT } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { annotateOffset, startAttributes } from './attributes'
import { activeRecordContext } from './context'
import type { Ending } from './ending'
import { annotate, endSpan, startSpan } from './spans'
import type { TracedClient } from './traced-client'
import type { Transaction } from './transaction'

export interface Commit {
  offsets: readonly { topic: string; partition: number; offset: string }[]
  /** Where the call names a group, as one in a transaction does. */
  groupId?: string
}

export function startCommit(given: TracedClient, { offsets, groupId }: Commit, transaction?: Transaction): Ending {
  const client = given.withOptions({ groupId: groupId || undefined })
  const { shouldTrace } = client.hooks
  const startedAt = performance.now()
  const active = activeRecordContext()
  const clockOffset = active.handling?.clockOffset ?? Date.now() - startedAt
  const topics = [...new Set(offsets.map(({ topic }) => topic))]
  const only = offsets.length === 1 ? offsets[0] : undefined
  const partition = client.partitions.of(topics.length === 1 ? topics[0] : undefined, only?.partition)
  const attributes = partition.attributesOf(client, 'commit')

  let span: Span | undefined
  if (shouldTrace === undefined || (topics.length === 0 ? shouldTrace(undefined) : topics.some(shouldTrace))) {
    const { parent = active, link } = transaction?.place(active, true) ?? {}
    const start = {
      kind: CLIENT,
      attributes: startAttributes(client, attributes),
      links: link && [{ context: link }],
      startTime: startedAt + clockOffset,
    }
    span = startSpan(client, attributes.spanName, start, parent)
    annotate(span, annotateOffset, client, only?.offset)
  }

  return {
    end(failure) {
      if (span !== undefined) endSpan(span, client, failure, performance.now() + clockOffset)
      try {
        client.meters?.called(attributes, performance.now() - startedAt, failure?.type)
      } catch (error) {
        reportFailure('measuring a commit', error)
      }
    },
  }
}
