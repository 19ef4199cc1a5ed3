// What a map means, in the words that the terminal and the page share.
import type { Report } from '../doctor/report'
import { duration, plural } from '../terminal'
import type { HopReport } from './hops'

export interface TopicReport extends Pick<Report, 'topic' | 'records' | 'statuses'> {
  sampled: number
}

export interface GroupLag {
  groupId: string
  topic: string
  /** Null when the lag cannot be told. */
  lag: number | null
}

/** The map's JSON form is part of the public contract. */
export interface PipelineMap {
  complete: boolean
  topics: TopicReport[]
  groups: GroupLag[]
  hops: HopReport[]
}

export interface Remark {
  isFault: boolean
  what: string
  cure: string
}

export const serviceOf = ({ service }: HopReport): string => service ?? 'an unknown service'

export function remarksOn(hop: HopReport): Remark[] {
  const { from, service, group, continued, afterHandler, linked, broken, unsampled, sampled } = hop
  // A linked trace is sampled by a decision of its own, so it is lost only if none is.
  const isDropped = Boolean(unsampled) && Boolean(continued || afterHandler || broken || sampled === 0)
  const remarks: [unknown, boolean, string, string][] = [
    [broken, true, `${broken} broken`, "Send in the handler's context, and start no root span around the send."],
    [
      isDropped,
      true,
      `${unsampled} no longer sampled`,
      'Give the service a parent-based sampler, and check that no other SDK owns its tracer provider.',
    ],
    [
      from === null && group !== null,
      true,
      `sends with no cause, though it consumes as ${group}`,
      'If it sends from a timer, wrap the flush in withBatchSpan.',
    ],
    [afterHandler, false, `${afterHandler} after the handler`, "If a queue's worker sends, use withRecordSpan there."],
    [linked, false, `${linked} linked`, 'That is no fault.'],
    [
      service === null,
      false,
      'forwards baggage and writes no lineage',
      'Set KAFKA_OTEL_LINEAGE=true there, if it runs on Node.',
    ],
  ]
  return remarks.filter(([applies]) => applies).map(([, isFault, what, cure]) => ({ isFault, what, cure }))
}

/** A sum of nothing but zeros and unknowns would be a false calm, so it is unknown. */
export function totalLag(lags: (number | null)[]): number | null {
  const known = lags.reduce<number>((sum, lag) => sum + (lag ?? 0), 0)
  return known === 0 && lags.includes(null) ? null : known
}

export const isFaulty = (hop: HopReport): boolean => remarksOn(hop).some(({ isFault }) => isFault)

export function slowestOf(hops: HopReport[]): HopReport | undefined {
  return hops.filter(({ delayMs }) => delayMs !== null).sort((a, b) => b.delayMs!.p95 - a.delayMs!.p95)[0]
}

export function delayOf({ delayMs }: HopReport): string | undefined {
  return delayMs
    ? `p50 ${duration(delayMs.p50)}, p95 ${duration(delayMs.p95)}, max ${duration(delayMs.max)}`
    : undefined
}

export function verdictsOf({ records, statuses, sampled }: TopicReport): string {
  const counts = Object.entries(statuses).flatMap(([status, { count }]) => (count === 0 ? [] : `${count} ${status}`))
  return records === 0 ? 'no records' : `${plural(records, 'record')}: ${counts.join(', ')}; ${sampled} sampled`
}

function listed(names: string[]): string {
  const distinct = [...new Set(names)]
  return distinct.slice(0, 5).join(', ') + (distinct.length > 5 ? ` and ${distinct.length - 5} more` : '')
}

/** What to read first. */
export function summaryOf({ topics, groups, hops, complete }: PipelineMap): string[] {
  const faulty = hops.filter(isFaulty)
  const untraced = topics.filter(({ statuses }) => statuses.invalid.count + statuses.absent.count > 0)
  const slowest = slowestOf(hops)
  const [behind] = groups.filter(({ lag }) => lag).sort((a, b) => b.lag! - a.lag!)
  const sentences = [
    hops.length === 0 && 'No record has lineage, so no hop is drawn. Start the services with KAFKA_OTEL_LINEAGE=true.',
    faulty.length > 0 && `Traces end at ${listed(faulty.map(serviceOf))}.`,
    faulty.length === 0 && hops.length > 0 && 'No service on the map ends a trace.',
    untraced.length > 0 &&
      `Some records in ${listed(untraced.map(({ topic }) => topic))} have no trace; kafka-otel doctor says why.`,
    slowest &&
      `The slowest hop is ${serviceOf(slowest)}, from ${slowest.from} to ${slowest.to}, with a p95 of ${duration(slowest.delayMs!.p95)}.`,
    behind && `The group furthest behind is ${behind.groupId}, by ${behind.lag} in ${behind.topic}.`,
    !complete && 'Not everything could be read.',
  ]
  return sentences.filter((sentence) => typeof sentence === 'string')
}
