// How the terminal and the page put one hop, topic or group into words.
import { duration, plural } from '../terminal'
import type { HopReport } from './hops'
import type { GroupLag, TopicReport } from './report'

export interface Remark {
  isFault: boolean
  what: string
  cure: string
}

export const serviceOf = ({ service }: HopReport): string => service ?? 'an unknown service'
export const sourcesOf = ({ from, alsoFrom }: HopReport): string[] => (from === null ? [] : [from, ...alsoFrom])
export const endedAt = ({ broken, unsampled }: HopReport): number => (broken ?? 0) + (unsampled ?? 0)
export const untracedIn = ({ statuses }: TopicReport): number => statuses.invalid.count + statuses.absent.count

/** A service that consumes, and none of whose sends has a cause. It may answer requests, or it may lose its records' traces. */
export function isUnexplained({ from, group, service }: HopReport, hops: HopReport[]): boolean {
  return from === null && group !== null && !hops.some((hop) => hop.service === service && hop.from !== null)
}

export function remarksOn(hop: HopReport, hops: HopReport[]): Remark[] {
  const { service, group, afterHandler, linked, broken, unsampled } = hop
  const fault = (what: string, cure: string): Remark => ({ isFault: true, what, cure })
  const note = (what: string, cure: string): Remark => ({ isFault: false, what, cure })
  return [
    broken && fault(`${broken} broken`, "Send in the handler's context, and start no root span around the send."),
    unsampled &&
      fault(
        `${unsampled} no longer sampled`,
        'Give the service a parent-based sampler, and check that no other SDK owns its tracer provider.',
      ),
    afterHandler && note(`${afterHandler} after the handler`, "If a queue's worker sends, use withRecordSpan there."),
    linked && note(`${linked} linked`, 'That is no fault.'),
    isUnexplained(hop, hops) &&
      note(`It also consumes, as ${group}`, 'If those records cause these sends, make the sends in withBatchSpan.'),
    service === null &&
      note('It forwards baggage and writes no lineage', 'Set KAFKA_OTEL_LINEAGE=true there, if it runs on Node.'),
  ].flatMap((remark) => remark || [])
}

export function figuresOf({ from, records, continued, delayMs }: HopReport): string {
  return [
    plural(records, 'record'),
    from === null ? 'no cause' : continued && `${continued} continued`,
    delayMs && `p50 ${duration(delayMs.p50)}, p95 ${duration(delayMs.p95)}, max ${duration(delayMs.max)}`,
  ]
    .filter(Boolean)
    .join(', ')
}

/** The traces to look at, each behind the words that introduce it. */
export function examplesOf(hop: HopReport): [words: string, traceId: string][] {
  const { exampleTraceId, newTraceId } = hop
  if (exampleTraceId === null) return []
  if (exampleTraceId === newTraceId) return [['A trace that starts at the break is', newTraceId]]
  const first: [string, string] = [endedAt(hop) > 0 ? 'A trace that ends here is' : 'One trace is', exampleTraceId]
  return newTraceId === null ? [first] : [first, ['Its record goes on in', newTraceId]]
}

export function verdictsOf({ records, statuses, sampled }: TopicReport): string {
  const counts = Object.entries(statuses).flatMap(([status, { count }]) => (count === 0 ? [] : `${count} ${status}`))
  return records === 0 ? 'no records' : `${plural(records, 'record')}: ${counts.join(', ')}; ${sampled} sampled`
}

export function lagInWords({ lag, lagAtLeast }: Pick<GroupLag, 'lag' | 'lagAtLeast'>): string {
  return lag !== null ? String(lag) : lagAtLeast > 0 ? `at least ${lagAtLeast}` : 'unknown'
}

export function standingOf(group: GroupLag): string {
  const { oldest, members } = group
  return [
    `lag ${lagInWords(group)}`,
    oldest && `waiting ${duration(oldest.ageMs)} in partition ${oldest.partition}`,
    members === 0 && 'no members',
  ]
    .filter(Boolean)
    .join(', ')
}
