import type { Attributes, AttributeValue, Span } from '@opentelemetry/api'
import type { ResolvedOptions, SpanSubject } from './options'
import type { ConsumedRecord, OutgoingMessage } from '../payloads/record'
import { groupOf } from './settings'
import type { ClientIdentity, Settings } from './settings'
import type { IncomingTrace } from './headers/verdict'
import { deadLetterFacts } from './letters/layouts'
import { lastHeader } from './headers/headers'
import { isTextOrBytes, toBuffer } from '../support/values'
import { ATTR, RENAMED } from './attribute-names'
import type { Spellings } from './attribute-names'

type OperationName = SpanSubject['operation']

/** All that is the same for every record of one operation on one partition. */
export interface OperationAttributes {
  readonly operation: OperationName
  readonly topic: string | undefined
  readonly partition: number | undefined
  readonly group: string | undefined
  readonly semconv: ResolvedOptions['semconv']
  readonly spanName: string
  /** What samplers need at span start. None is unbounded, so the metrics take theirs from these. */
  readonly atStart: Attributes
}

const MAX_CACHED = 2048

/** By topic and partition. The few entries under each differ in their operation or their options. */
interface AttributeCache {
  readonly revision: number
  readonly entries: Map<string | undefined, Map<number | undefined, OperationAttributes[]>>
  size: number
}

const caches = new WeakMap<ClientIdentity, AttributeCache>()
const shared = new WeakSet<Attributes>()

/** True for attributes that never change, and that many spans start with. */
export function isShared(attributes: Attributes): boolean {
  return shared.has(attributes)
}

export function attributesOf(
  settings: Settings,
  operation: OperationName,
  topic: string | undefined,
  partition?: number,
): OperationAttributes {
  const { identity, options } = settings
  const group = operation === 'process' || operation === 'commit' ? groupOf(settings) : undefined
  let cache = caches.get(identity)
  if (cache === undefined || cache.revision !== identity.revision || cache.size >= MAX_CACHED) {
    caches.set(identity, (cache = { revision: identity.revision, entries: new Map(), size: 0 }))
  }
  let partitions = cache.entries.get(topic)
  if (partitions === undefined) cache.entries.set(topic, (partitions = new Map()))
  let known = partitions.get(partition)
  if (known === undefined) partitions.set(partition, (known = []))
  for (const entry of known) {
    if (entry.operation === operation && entry.group === group && entry.semconv === options.semconv) return entry
  }

  const atStart = systemAttributes(options)
  atStart[ATTR.operationName] = operation
  atStart[ATTR.operationType] = operation === 'commit' ? 'settle' : operation
  if (topic !== undefined) atStart[ATTR.destination] = topic
  if (partition !== undefined) atStart[ATTR.partition] = String(partition)
  if (group !== undefined) atStart[ATTR.group] = group
  if (identity.address !== undefined) atStart[ATTR.serverAddress] = identity.address
  if (identity.port !== undefined) atStart[ATTR.serverPort] = identity.port
  const spanName = topic === undefined ? operation : `${operation} ${topic}`
  const entry = { operation, topic, partition, group, semconv: options.semconv, spanName, atStart }
  shared.add(atStart)
  known.push(entry)
  cache.size++
  return entry
}

export function systemAttributes({ semconv }: ResolvedOptions): Attributes {
  const attributes: Attributes = {}
  for (const name of RENAMED[semconv].system) attributes[name] = 'kafka'
  return attributes
}

export function offsetAttributes({ semconv }: ResolvedOptions, offset: string): Attributes {
  const attributes: Attributes = {}
  for (const name of RENAMED[semconv].offset) attributes[name] = offsetValue(offset)
  return attributes
}

// The rest runs after the sampler has decided, and only on spans that record.

export function annotateClient(span: Span, { options, identity }: Settings): void {
  const clientId = options.clientId ?? identity.clientId
  if (clientId !== undefined) span.setAttribute(ATTR.clientId, clientId)
  annotateCluster(span, options, identity)
}

export function annotateCluster(span: Span, options: ResolvedOptions, identity: ClientIdentity): void {
  const clusterId = options.clusterId ?? identity.clusterId
  if (clusterId !== undefined) setEach(span, RENAMED[options.semconv].clusterId, clusterId)
}

export function annotateContent(span: Span, options: ResolvedOptions, record: ConsumedRecord | OutgoingMessage): void {
  const names = RENAMED[options.semconv]
  const key = options.captureKey ? printable(record.key) : undefined
  if (key !== undefined) setEach(span, names.key, key)
  if (record.value === null) setEach(span, names.tombstone, true)
  for (const name of options.captureHeaders) {
    const text = printable(lastHeader(record.headers, name))
    if (text !== undefined) span.setAttribute(ATTR.headerPrefix + name.toLowerCase(), text)
  }
}

export function annotateArrival(span: Span, options: ResolvedOptions, record: ConsumedRecord, now: number): void {
  annotateOffset(span, options, record.offset)
  if (options.detail === 'lean') return
  const failedBefore = deadLetterFacts(record.headers)
  if (failedBefore !== undefined) {
    span.setAttribute(ATTR.firstTopic, failedBefore.topic)
    span.setAttribute(ATTR.attempt, failedBefore.attempts + 1)
  }
  const { timestamp, timestampType, leaderEpoch } = record
  if (timestamp !== null) {
    span.setAttribute(ATTR.timestamp, timestamp)
    span.setAttribute(ATTR.queueTime, Math.max(0, now - timestamp))
  }
  if (timestampType !== null) span.setAttribute(ATTR.timestampType, timestampType)
  if (leaderEpoch !== null) span.setAttribute(ATTR.leaderEpoch, leaderEpoch)
}

export function isClean(trace: IncomingTrace): boolean {
  return trace.status === 'valid' && trace.reasons.length === 0
}

export function annotateVerdict(span: Span, trace: IncomingTrace): void {
  if (isClean(trace)) return
  span.setAttribute(ATTR.contextStatus, trace.status)
  if (trace.reasons.length > 0) span.setAttribute(ATTR.contextReasons, trace.reasons.slice())
}

export function annotateOffset(span: Span, { semconv }: ResolvedOptions, offset: string | undefined): void {
  const value = offsetValue(offset)
  if (value !== undefined) setEach(span, RENAMED[semconv].offset, value)
}

/** The SDK drops a bigint, so an offset past 2^53 stays text rather than be rounded. */
function offsetValue(offset: string | undefined): number | string | undefined {
  const value = Number(offset)
  if (!(value >= 0)) return undefined
  return value <= Number.MAX_SAFE_INTEGER ? value : offset
}

function setEach(span: Span, names: Spellings, value: AttributeValue): void {
  span.setAttribute(names[0], value)
  if (names.length === 2) span.setAttribute(names[1], value)
}

const MAX_CHARACTERS = 256
const UNPRINTABLE = /[\p{Cc}\p{Cs}\uFFFD]/u

/** A key or a header as an attribute: printable UTF-8, cut at 256 characters. Undefined for anything else. */
function printable(value: unknown): string | undefined {
  if (!isTextOrBytes(value)) return undefined
  let text = typeof value === 'string' ? value : toBuffer(value).toString(undefined, 0, 4 * MAX_CHARACTERS)
  if (text.length > MAX_CHARACTERS) {
    text = Array.from(text.slice(0, 2 * MAX_CHARACTERS))
      .slice(0, MAX_CHARACTERS)
      .join('')
  }
  return UNPRINTABLE.test(text) ? undefined : text
}
