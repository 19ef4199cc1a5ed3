// Adds records up into hops. Memory follows the number of hops, and not that of records.
import { createHistogram } from 'node:perf_hooks'
import type { RecordableHistogram } from 'node:perf_hooks'
import type { IncomingHeaders } from '../../payloads/record'
import type { RecordWalker } from '../../reader/record-walker'
import { decodeName, hopIn, TOPIC_SEPARATOR } from '../../tracing/headers/hop'
import type { Hop } from '../../tracing/headers/hop'
import type { IncomingTrace } from '../../tracing/headers/verdict'
import { DLQ, replayedInto } from '../../tracing/letters/layouts'

export interface HopReport {
  from: string | null
  /** Other topics whose records were in the same batches. */
  alsoFrom: string[]
  to: string
  /** Null for one or more services that write no lineage. */
  service: string | null
  /** With no `from`, a group in which the service also consumes. */
  group: string | null
  records: number
  /** These five are null for an unknown service. */
  continued: number | null
  afterHandler: number | null
  linked: number | null
  broken: number | null
  /** Only of traces that went on: a new trace is sampled by a decision of its own. */
  unsampled: number | null
  /** Of its records, however they came to be. */
  sampled: number
  delayMs: { p50: number; p95: number; max: number } | null
  /** One that ended here, if there is one. */
  exampleTraceId: string | null
  /** Where the example was broken, the trace that its record went on in. Both are the same if the sender did not tell. */
  newTraceId: string | null
}

type Step = Omit<Hop, 'service' | 'topic' | 'trace'> & { service: string | null }

interface Tally {
  step: Step
  report: HopReport
  delays: RecordableHistogram | undefined
  maxDelay: number
  exampleRank: number
  alsoFrom: Set<string>
}

const COUNT_OF = { c: 'continued', a: 'afterHandler', l: 'linked', b: 'broken' } as const
export const MAX_HOPS = 1000
export const REPLAY = 'kafka-otel replay'
const MAX_ALSO_FROM = 100
const UNTOLD = { group: '', fate: '-', sampling: '-', lost: '', alsoFrom: '' } as const
/** Two years. Within it, percentiles are right to 1%. */
const MAX_DELAY_MILLIS = 2 ** 36

export class Hops {
  /** Records of the hops past the limit. */
  leftOut = 0
  private last: Tally | undefined = undefined
  private readonly tallies = new Map<string, Tally>()

  add(record: RecordWalker, headers: IncomingHeaders, trace: IncomingTrace): void {
    const to = record.stretch.topic
    const step = stepInto(to, record.timestamp, headers, trace)
    if (step === undefined) return
    const { from, fate, sampling, lost, alsoFrom } = step
    const tally = (this.last = this.tallyOf(to, step))
    if (tally === undefined) return void this.leftOut++
    const { report } = tally
    report.records++
    if (trace.sampled) report.sampled++
    if (fate !== '-') report[COUNT_OF[fate]]!++
    const isDropped = sampling === 'u' && (fate === 'c' || fate === 'a')
    if (isDropped) report.unsampled!++
    if (alsoFrom !== '' && tally.alsoFrom.size < MAX_ALSO_FROM)
      for (const topic of alsoFrom.split(TOPIC_SEPARATOR)) tally.alsoFrom.add(topic)
    const example = lost || trace.traceId
    // A trace that a back end has makes the better example.
    const rank = (lost ? 7 : fate === 'b' ? 5 : isDropped ? 3 : 1) + Number(sampling === 'u' || trace.sampled === true)
    if (example !== undefined && rank > tally.exampleRank) {
      tally.exampleRank = rank
      report.exampleTraceId = example
      report.newTraceId = fate === 'b' ? (trace.traceId ?? null) : null
    }
    // After its handler's end, a send's cause may only have started a timer long ago.
    if (from === '' || fate === 'a' || step.sentAt < 0 || step.causedAt < 0) return
    // Two machines' clocks. The histogram starts at 1.
    const delay = Math.min(MAX_DELAY_MILLIS, Math.max(0, step.sentAt - step.causedAt))
    tally.delays ??= createHistogram({ lowest: 1, highest: 2 * MAX_DELAY_MILLIS, figures: 2 })
    tally.delays.record(delay + 1)
    tally.maxDelay = Math.max(tally.maxDelay, delay)
  }

  reports(): HopReport[] {
    return [...this.tallies]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, { report, delays, maxDelay: max, alsoFrom }]) => {
        const at = (percent: number): number => Math.min(max, delays!.percentile(percent) - 1)
        const delayMs = delays === undefined ? null : { p50: at(50), p95: at(95), max }
        return { ...report, alsoFrom: [...alsoFrom].filter(Boolean).sort(), delayMs }
      })
  }

  /** A batch's records are mostly of one hop, which spares them the key. */
  private tallyOf(to: string, step: Step): Tally | undefined {
    const { from, service, group } = step
    const { last } = this
    if (last?.report.to === to && last.step.service === service && last.step.from === from && last.step.group === group)
      return last
    const key = `${from}~${to}~${group}~${service ?? '?'}`
    return this.tallies.get(key) ?? this.start(key, to, step)
  }

  private start(key: string, to: string, step: Step): Tally | undefined {
    const { from, service, group } = step
    if (this.tallies.size >= MAX_HOPS) return undefined
    const zero = service === null ? null : 0
    const report: HopReport = {
      from: from || null,
      alsoFrom: [],
      to,
      service: service && decodeName(service),
      group: decodeName(group) || null,
      records: 0,
      continued: zero,
      afterHandler: zero,
      linked: zero,
      broken: zero,
      unsampled: zero,
      sampled: 0,
      delayMs: null,
      exampleTraceId: null,
      newTraceId: null,
    }
    const tally = { step, report, delays: undefined, maxDelay: 0, exampleRank: 0, alsoFrom: new Set<string>() }
    this.tallies.set(key, tally)
    return tally
  }
}

/** How a record got into its topic, as far as its headers prove it. */
function stepInto(topic: string, timestamp: number, headers: IncomingHeaders, trace: IncomingTrace): Step | undefined {
  const letter = headers[DLQ.replayed] === undefined ? undefined : replayedInto(topic, headers)
  if (letter !== undefined) {
    const fate = trace.traceId === undefined ? '-' : 'c'
    return { ...UNTOLD, service: REPLAY, from: letter.topic, causedAt: letter.timestamp, sentAt: timestamp, fate }
  }
  const hop = hopIn(headers)
  if (hop === undefined || hop.topic === topic) return hop
  const [from, group, causedAt] = hop.topic === '' ? [hop.from, hop.group, hop.causedAt] : [hop.topic, '', hop.sentAt]
  return from === '' ? undefined : { ...UNTOLD, service: null, from, group, causedAt, sentAt: timestamp }
}
