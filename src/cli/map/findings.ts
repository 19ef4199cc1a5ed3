// What a map means, the worst first. A fault takes evidence, and so does an all-clear.
import { sum } from '../../support/values'
import { duration, plural } from '../terminal'
import { REPLAY } from './hops'
import type { HopReport } from './hops'
import type { Part, Pipeline } from './pipeline'
import type { GroupLag } from './report'
import { endedAt, isUnexplained, lagInWords, serviceOf, untracedIn } from './words'

export interface Finding {
  text: string
  /** What it is about, and its few words for that part's box. */
  about?: { part: Part; level: 'fault' | 'slow'; badge: string }
}

/** Clients commit every few seconds, so a younger record may well have been handled. */
const LONG_WAIT_MILLIS = 60_000
/** Keeps one trace of one from outranking 400 of 500. */
const FEW_RECORDS = 3
const MAX_NAMED = 5

const tracesAt = (hops: HopReport[]): number =>
  sum(hops.flatMap(({ continued, afterHandler, linked, broken }) => [continued, afterHandler, linked, broken]))

/** `findings` name every part that has one. `summary` is what to read first. */
export function findingsOn(pipeline: Pipeline): { findings: Finding[]; summary: Finding[] } {
  const { groups, since, until } = pipeline.map
  const waiting = groups
    .filter(({ oldest }) => oldest !== null && oldest.ageMs >= LONG_WAIT_MILLIS)
    .sort((a, b) => b.oldest!.ageMs - a.oldest!.ageMs)
  // A group that nobody uses any more keeps its offsets for days, and would always be the furthest behind.
  const mayBeUnused = ({ members, oldest }: GroupLag): boolean => members === 0 && oldest!.ageMs > until - since
  const waitsOf = (some: GroupLag[]): Finding[] => some.map((group) => waitOf(group, pipeline))
  const [waits, idle] = [waitsOf(waiting.filter((one) => !mayBeUnused(one))), waitsOf(waiting.filter(mayBeUnused))]
  const [ends, slowest] = [traceEnds(pipeline), slowestHop(pipeline)]
  const summary = [
    ...firstFew(waits, 'Records have also waited for'),
    ...firstFew(ends, 'Traces also end at'),
    ...slowest,
    ...firstFew(idle, 'Records have also waited for'),
    ...whatWasSeen(pipeline, ends.length === 0).map((text) => ({ text })),
  ]
  return { findings: [...waits, ...ends, ...slowest, ...idle], summary }
}

function firstFew(findings: Finding[], lead: string): Finding[] {
  const rest = findings.slice(MAX_NAMED)
  const names = rest.map(({ about }) => `${about!.part.name} (${about!.badge})`)
  return rest.length <= 1
    ? findings
    : [...findings.slice(0, MAX_NAMED), { ...rest[0], text: `${lead} ${listed(names)}.` }]
}

function listed(names: string[]): string {
  const distinct = [...new Set(names)]
  const more = distinct.length > MAX_NAMED ? ` and ${distinct.length - MAX_NAMED} more` : ''
  return distinct.slice(0, MAX_NAMED).join(', ') + more
}

function waitOf(group: GroupLag, pipeline: Pipeline): Finding {
  const { groupId, topic, oldest, members } = group
  const [part, age] = [pipeline.readersOf(group)[0]!, duration(oldest!.ageMs)]
  const reader = part.name === groupId ? `group ${groupId}` : `${part.name} (group ${groupId})`
  const state = `The lag is ${lagInWords(group)}${members === 0 ? ', and the group has no members' : ''}.`
  const text = `A record has waited ${age} for ${reader}, in partition ${oldest!.partition} of ${topic}. ${state}`
  return { text, about: { part, level: 'slow', badge: `${age} behind` } }
}

function traceEnds({ parts }: Pipeline): Finding[] {
  return parts
    .filter(({ kind }) => kind === 'service')
    .map((part) => ({ part, ended: sum(part.hops.map(endedAt)), traces: tracesAt(part.hops) }))
    .filter(({ ended }) => ended > 0)
    .sort((a, b) => b.ended / (b.traces + FEW_RECORDS) - a.ended / (a.traces + FEW_RECORDS))
    .map(({ part, ended, traces }) => {
      const broken = sum(part.hops.map((hop) => hop.broken))
      const how = Object.entries({ broken, 'no longer sampled': ended - broken }).flatMap(([fate, count]) =>
        count > 0 ? `${count} of ${traces} ${fate}` : [],
      )
      const text = `Traces end at ${part.name}: ${how.join(', and ')}.`
      return { text, about: { part, level: 'fault', badge: `ends ${ended} of ${traces}` } }
    })
}

/** A replay's delay is the time until someone ran the command. */
function slowestHop(pipeline: Pipeline): Finding[] {
  const timed = pipeline.map.hops.filter(({ delayMs, service }) => delayMs !== null && service !== REPLAY)
  const [hop] = timed.sort((a, b) => b.delayMs!.p95 - a.delayMs!.p95)
  if (hop === undefined) return []
  const p95 = duration(hop.delayMs!.p95)
  const text = `The slowest hop is ${serviceOf(hop)}, from ${hop.from} to ${hop.to}, with a p95 of ${p95} over ${plural(hop.records, 'record')}.`
  return [{ text, about: { part: pipeline.senderOf(hop), level: 'slow', badge: `slowest, p95 ${p95}` } }]
}

/** How far the records go as evidence. */
function whatWasSeen({ map, parts }: Pipeline, hasNoEnds: boolean): string[] {
  const { topics, groups, hops, complete } = map
  const records = sum(topics.map((topic) => topic.records))
  const traces = sum(hops.flatMap(({ continued, linked }) => [continued, linked]))
  const sendersOf = (test: (hop: HopReport) => unknown): string[] => hops.filter(test).map(serviceOf)
  const topicsThat = (test: (topic: Part) => unknown): string[] =>
    parts.filter((part) => part.kind === 'topic' && test(part)).map(({ name }) => name)
  const hasUnnamed = ({ name, report, hops: around }: Part): boolean =>
    hops.length > 0 && (report?.records ?? 0) > sum(around.map((hop) => (hop.to === name ? hop.records : 0)))
  const caveats: [before: string, names: string[], after: string][] = [
    [
      'The lag of',
      groups.filter(({ lag }) => lag === null).map(({ groupId }) => groupId),
      ' is not known in full: a partition has no commit, as when its first batch hangs, or cannot be read.',
    ],
    [
      'It is not known whether traces go on at',
      sendersOf((hop) => hop.afterHandler),
      ", where sends come after their handler's end and may be in another record's trace.",
    ],
    [
      'It is not known whether traces go on at',
      sendersOf((hop) => isUnexplained(hop, hops)),
      ', where records are consumed and no send has a cause.',
    ],
    [
      'It is not known whether traces go on into',
      hops.filter(({ service }) => service === null).map(({ to }) => to),
      ', where an unknown service sends.',
    ],
    [
      'New traces also start at',
      sendersOf((hop) => hop.from === null && hop.group !== null && !isUnexplained(hop, hops)),
      ', in sends that have no cause.',
    ],
    ['Records with no lineage are in', topicsThat(hasUnnamed), ', and their senders are not on the map.'],
    [
      'Records with no trace are in',
      topicsThat(({ report }) => report && untracedIn(report)),
      '; kafka-otel doctor says why.',
    ],
    ['The map has no lag for', topicsThat(({ report }) => !report), ', which it has not read.'],
  ]
  return [
    records === 0 && `The window has no records${complete ? '' : ' that could be read'}. Widen it with --since.`,
    records > 0 &&
      hops.length === 0 &&
      'No record has lineage, so no hop is drawn. Start the services with KAFKA_OTEL_LINEAGE=true.',
    hasNoEnds &&
      hops.length > 0 &&
      (traces > 0
        ? `No trace ends in the ${plural(traces, 'send')} that a traced record is known to have caused.`
        : 'No send is known to have a traced record as its cause, so it is not known whether traces go on.'),
    ...caveats.map(([before, names, after]) => names.length > 0 && `${before} ${listed(names)}${after}`),
    !complete && 'Not everything could be read.',
  ].flatMap((sentence) => sentence || [])
}
