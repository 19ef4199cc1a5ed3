import { DEFAULT_OPTIONS } from '../../tracing/options'
import type { IncomingTrace } from '../../tracing/headers/verdict'
import { readContext, readPair } from '../../tracing/headers/read'
import { agentOf } from '../../tracing/headers/vendors'
import type { RecordWalker } from '../../reader/record-walker'
import { ADVICE, adviceFor } from './advice'
import type { Advice, Finding } from './advice'

export type Status = IncomingTrace['status']

export interface Share {
  count: number
  /** Of all records read, from 0 to 1. */
  share: number
}

export interface Entry extends Share, Advice {
  status: Status
  reason: Finding
  /** For `other-header`, its name. */
  header?: string
  example: { partition: number; offset: string }
  /** The times of the oldest and the newest such record, in epoch milliseconds. */
  firstSeen: number | null
  lastSeen: number | null
}

/** This report's JSON form is part of the public contract. */
export interface Report {
  topic: string
  records: number
  complete: boolean
  statuses: Record<Status, Share>
  findings: Entry[]
}

/** Header names come from records, so there may be any number of them. */
const MAX_FINDINGS = 64
/** A few records in one trace are only one request's. */
const MIN_IN_ONE_TRACE = 10

/** What has been seen of one topic so far. */
export class Examination {
  private records = 0
  private readonly counts: Record<Status, number> = { valid: 0, repaired: 0, invalid: 0, absent: 0 }
  private readonly entries = new Map<string, Entry>()
  private firstTraced: IncomingTrace | undefined
  private isAllUnsampled = true
  private isOneTrace = true

  add(record: RecordWalker, headers = record.headers(), verdict = readContext(headers).trace): void {
    const { status, source, reasons } = verdict
    this.records++
    this.counts[status]++
    if (status === 'absent') this.note(record, status, 'absent')
    else if (source !== undefined && source !== 'traceparent' && source !== 'propagator')
      this.note(record, status, source)
    for (const reason of reasons) this.note(record, status, reason)
    if (status !== 'absent' && status !== 'invalid') return this.addTraced(record, verdict)
    for (const name of Object.keys(headers)) {
      const found = readPair(headers, { source: 'traceparent', traceparent: name, tracestate: '' }, DEFAULT_OPTIONS)
      if (found?.parent !== undefined || agentOf(name) !== undefined) this.note(record, status, 'other-header', name)
    }
  }

  report(topic: string, complete: boolean): Report {
    const { records, counts } = this
    const share = (count: number): Share => ({ count, share: count / (records || 1) })
    const statuses = {
      valid: share(counts.valid),
      repaired: share(counts.repaired),
      invalid: share(counts.invalid),
      absent: share(counts.absent),
    }
    const findings = [...this.entries.values()]
      .filter(({ reason }) => reason !== 'all-unsampled' || this.isAllUnsampled)
      .filter(({ reason, count }) => reason !== 'one-trace' || (this.isOneTrace && count >= MIN_IN_ONE_TRACE))
      .map((entry) => ({ ...entry, ...share(entry.count) }))
      .sort((a, b) => b.count - a.count)
    return { topic, records, complete, statuses, findings }
  }

  /** These two findings hold only as long as no record contradicts them. */
  private addTraced(record: RecordWalker, trace: IncomingTrace): void {
    const { status, traceId } = (this.firstTraced ??= trace)
    if ((this.isAllUnsampled &&= !trace.sampled)) this.note(record, status, 'all-unsampled')
    if ((this.isOneTrace &&= trace.traceId === traceId)) this.note(record, status, 'one-trace')
  }

  private note(record: RecordWalker, status: Status, reason: Finding, header?: string): void {
    // A finding about valid records may be noted for every one, so its key is not put together.
    const key = status === 'valid' ? reason : `${status} ${reason} ${header}`
    let entry = this.entries.get(key)
    if (entry === undefined) {
      if (header !== undefined && this.entries.size >= MAX_FINDINGS) return
      const example = { partition: record.stretch.partition, offset: String(record.offset) }
      const agent = header === undefined ? undefined : agentOf(header)
      entry = {
        status,
        reason,
        header,
        count: 0,
        share: 0,
        example,
        ...(agent === undefined ? ADVICE[reason] : adviceFor(agent)),
        firstSeen: null,
        lastSeen: null,
      }
      this.entries.set(key, entry)
    }
    entry.count++
    const { timestamp } = record
    if (timestamp < 0) return
    entry.firstSeen = Math.min(entry.firstSeen ?? timestamp, timestamp)
    entry.lastSeen = Math.max(entry.lastSeen ?? timestamp, timestamp)
  }
}
