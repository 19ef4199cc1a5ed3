import type { SpanContext } from '@opentelemetry/api'
import { copyHeaders } from '../propagation/copy'
import { carriedScope, withTraceHeaders, writeTraceHeaders } from '../propagation/inject'
import { traceHeaderNames } from '../propagation/propagator'
import { isSuppressed } from '../propagation/scope'
import type { Scope } from '../propagation/scope'
import type { OutgoingHeaders, OutgoingMessage, TopicMessages } from '../record'
import { reportFailure } from '../report'
import type { Settings } from '../settings'
import { shouldInject, shouldTrace } from './hooks'

/** A context to write, with its span's context already known to be valid. */
export interface Stamp {
  scope: Scope
  context: SpanContext
}

/** One outgoing record, and what is to happen to its trace headers. */
export interface PlannedRecord {
  readonly topic: string
  readonly message: OutgoingMessage
  readonly traced: boolean
  readonly injected: boolean
  /** The context in the record's own headers, unless the active one replaces it. */
  carried: Scope | undefined
  /** Left unset, a traced record's trace headers go out as they came. */
  stamp: Stamp | undefined
}

export function planRecords(settings: Settings, groups: readonly TopicMessages[], active: Scope): PlannedRecord[] {
  const suppressed = isSuppressed(active)
  const records: PlannedRecord[] = []
  for (const { topic, messages } of groups) {
    const traced = !suppressed && shouldTrace(settings, topic)
    const injected = shouldInject(settings, topic)
    for (const message of messages) {
      records.push({ topic, message, traced, injected, carried: undefined, stamp: undefined })
    }
  }
  try {
    if (!suppressed)
      for (const record of records) record.carried = carriedScope(record.message.headers, active, settings)
  } catch (error) {
    reportFailure("reading an outgoing record's context", error)
  }
  return records
}

/** The headers that go out, in the order of the records. */
export function outgoingHeaders(settings: Settings, records: PlannedRecord[], active: Scope): OutgoingHeaders[] {
  const stale = traceHeaderNames(settings)
  return records.map(({ message: { headers }, traced, injected, carried, stamp }) => {
    if (!injected) return copyHeaders(headers, stale)
    if (!traced) return withTraceHeaders(headers, carried ?? active, settings)
    try {
      if (stamp !== undefined)
        return writeTraceHeaders(copyHeaders(headers, stale), stamp.scope, stamp.context, settings)
    } catch (error) {
      reportFailure('writing trace headers', error)
    }
    return copyHeaders(headers)
  })
}
