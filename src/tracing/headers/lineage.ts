// Finds the cause of a send, and what has become of its trace.
import type { Link, SpanContext, TracerProvider } from '@opentelemetry/api'
import type { ConsumedRecord, OutgoingHeaders } from '../../payloads/record'
import type { RecordContext } from '../context'
import type { ClientIdentity, TracedClient } from '../traced-client'
import { entriesIn, setEntry } from './baggage-entry'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { encodeName, formatHop, HOP_KEY, hopIn, hopInto, joinTopics, TOPIC_SEPARATOR } from './hop'
import type { Cause, Hop } from './hop'
import type { HeaderPlan } from './plan'
import { parsePlainTraceparent, SAMPLED_FLAG } from './traceparent'

export interface Arrival {
  record: ConsumedRecord
  parent: SpanContext | undefined
}

/** By service, a group in which it has handled a record. */
const consumesAs = new Map<string, string>()
const tagOf = (context: { traceId: string } | undefined): string => context?.traceId.slice(-8).toLowerCase() ?? ''
const isSampled = (context: SpanContext | undefined): boolean => ((context?.traceFlags ?? 0) & SAMPLED_FLAG) !== 0

/** `own` is the handler's span, and `continues` says whether that is a child of the record's. */
export function causeOf(
  client: TracedClient,
  arrivals: readonly Arrival[],
  own: SpanContext | undefined,
  continues: boolean,
): Cause | undefined {
  let oldest: { topic: string; time: number } | undefined
  let example: SpanContext | undefined
  let topics: Set<string> | undefined
  const traces = new Map<string, boolean>()
  for (const { record, parent } of arrivals) {
    const { topic, headers, timestamp } = record
    const time = hopInto(topic, headers)?.sentAt ?? timestamp ?? Date.now()
    if (oldest !== undefined && topic !== oldest.topic) (topics ??= new Set([oldest.topic])).add(topic)
    if (oldest === undefined || time < oldest.time) oldest = { topic, time }
    if (parent === undefined) continue
    traces.set(tagOf(parent), isSampled(parent))
    if (!isSampled(example)) example = parent
  }
  if (oldest === undefined) return undefined
  topics?.delete(oldest.topic)
  const group = encodeName(client.known.groupId ?? '')
  consumesAs.set(serviceOf(client), group)
  return {
    from: oldest.topic,
    group,
    causedAt: oldest.time,
    fate: traces.size === 0 ? '-' : own === undefined ? 'b' : continues ? 'c' : 'l',
    sampling: isSampled(example) ? 's' : '-',
    trace: tagOf(own),
    lost: example?.traceId ?? '',
    alsoFrom: topics === undefined ? '' : joinTopics(topics),
    arrivals: traces,
  }
}

/** Changes `written`, the copy of `own` that goes out. With no topic, the entry waits for the send that will follow. */
export function addHop(
  written: OutgoingHeaders,
  own: MaybeHeaders,
  plan: HeaderPlan,
  active: RecordContext,
  sender: TracedClient,
  topic: string | undefined,
): void {
  const context = parsePlainTraceparent(lastHeader(written, 'traceparent') ?? '')
  const trace = tagOf(context)
  const cause = causeOfSend(own, plan, active, trace)
  if (cause === undefined && topic === undefined) return
  const service = serviceOf(topic === undefined ? (active.handling?.client ?? sender) : sender)
  // An outbox's relay does not consume in the group of the service that wrote the row.
  const isRelayed = Boolean(cause?.service) && cause!.service !== service
  const wasSampled = cause?.arrivals?.get(trace) ?? (cause !== undefined && cause.sampling !== '-')
  const fate = fateOf(cause, trace, active)
  const hop: Hop = {
    service,
    topic: topic ?? '',
    sentAt: Date.now(),
    from: cause?.from ?? '',
    group: isRelayed ? '' : (cause?.group ?? consumesAs.get(service) ?? ''),
    causedAt: cause?.causedAt ?? 0,
    fate:
      fate === 'c' && active.handling?.isOver && cause === active.handling.cause && !plan.continued && !plan.kept
        ? 'a'
        : fate,
    sampling: context?.sampled ? 's' : wasSampled ? 'u' : '-',
    trace,
    lost: fate === 'b' ? cause!.lost : '',
    alsoFrom: cause?.alsoFrom ?? '',
  }
  setEntry(written, HOP_KEY, formatHop(hop))
}

function fateOf(cause: Cause | undefined, trace: string, { span }: RecordContext): Hop['fate'] {
  if (cause?.arrivals?.has(trace)) return 'c'
  if (cause === undefined || cause.fate === '-') return '-'
  if (cause.trace === trace) return cause.fate
  // The API has no way to ask for the links of a root span that the application has started.
  const { links = [] } = (span ?? {}) as { links?: Link[] }
  return links.some(({ context }) => tagOf(context) === cause.trace || cause.arrivals?.has(tagOf(context))) ? 'l' : 'b'
}

/** That of the context which the record carries, else the record or batch in hand, else that which the active context arrived with. */
function causeOfSend(own: MaybeHeaders, plan: HeaderPlan, active: RecordContext, trace: string): Cause | undefined {
  const inHand = active.handling?.cause
  const carriesContext = plan.continued !== undefined || plan.kept !== undefined
  const carried = carriesContext || plan.hasOwnBaggage ? hopIn(own) : undefined
  if (carriesContext && inHand?.arrivals?.has(trace) && carried?.topic !== '') {
    // A record that is forwarded with its own headers has a time of its own.
    const isOwn =
      carried !== undefined && [inHand.from, ...inHand.alsoFrom.split(TOPIC_SEPARATOR)].includes(carried.topic)
    return isOwn ? { ...inHand, from: carried.topic, alsoFrom: '', causedAt: carried.sentAt } : inHand
  }
  if (carriesContext || (plan.hasOwnBaggage && carried?.topic === '')) return carried && asCause(carried)
  if (inHand !== undefined) return inHand
  const ambient = hopIn({ baggage: entriesIn(active) })
  return ambient && asCause(ambient)
}

/** An entry that names a topic was passed on by a consumer with no lineage, so the cause is the record that had it. */
function asCause(hop: Hop): Cause {
  const { topic, sentAt, sampling, trace } = hop
  if (topic === '') return hop
  return {
    from: topic,
    group: '',
    causedAt: sentAt,
    fate: trace === '' ? '-' : 'c',
    sampling: sampling === 's' ? 's' : '-',
    trace,
    lost: '',
    alsoFrom: '',
  }
}

interface WithResource extends TracerProvider {
  getDelegate?(): WithResource
  _resource?: { getRawAttributes?(): [string, unknown][] }
}

/** By what a client knows of itself, which is a new object after each change. */
const services = new WeakMap<ClientIdentity, string>()

function serviceOf({ options, known, tracerProvider }: TracedClient): string {
  const given = typeof options.lineage === 'object' ? options.lineage.service : undefined
  if (!services.has(known))
    services.set(known, encodeName(given ?? serviceNameIn(tracerProvider) ?? known.clientId ?? 'unknown_service'))
  return services.get(known)!
}

/** The API has no way to ask, and a span that is not sampled has no resource. */
function serviceNameIn(provider: WithResource | undefined): string | undefined {
  const attributes = (provider?.getDelegate?.() ?? provider)?._resource?.getRawAttributes?.()
  const name = attributes?.find(([key, value]) => key === 'service.name' && typeof value === 'string')?.[1] as
    string | undefined
  return name === undefined || name.startsWith('unknown_service')
    ? globalThis.process?.env.OTEL_SERVICE_NAME || undefined
    : name
}
