import { carriedScope } from '../propagation/carried'
import { copyHeaders } from '../propagation/copy'
import { isSuppressed } from '../context/record-context'
import type { Scope } from '../context/record-context'
import type { HeaderWriter, Stamp } from '../propagation/writer'
import type { OutgoingHeaders, OutgoingMessage, TopicMessages } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { shouldInject, shouldTrace } from './hooks'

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

export function outgoingHeaders(writer: HeaderWriter, record: PlannedRecord, active: Scope): OutgoingHeaders {
  const { headers } = record.message
  if (!record.injected) return writer.stamped(headers, undefined)
  if (!record.traced) return writer.carrying(headers, record.carried ?? active)
  return record.stamp === undefined ? copyHeaders(headers) : writer.stamped(headers, record.stamp)
}
