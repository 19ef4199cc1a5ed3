import type { Attributes, AttributeValue, Span } from '@opentelemetry/api'
import type { ConsumedRecord, OutgoingMessage } from '../payloads/record'
import { isTextOrBytes, toBuffer } from '../support/values'
import { ATTR } from './attribute-names'
import type { Spellings } from './attribute-names'
import { lastHeader } from './headers/headers'
import type { IncomingTrace } from './headers/verdict'
import { deadLetterFacts } from './letters/layouts'
import type { MetricAttributes } from './meters'
import type { SpanSubject } from './options'
import type { TracedClient } from './traced-client'

export type OperationName = SpanSubject['operation']

/** All that is the same for every record of one operation on one partition. */
export interface OperationAttributes {
  readonly operation: OperationName
  readonly topic: string | undefined
  readonly partition: number | undefined
  /** The client's `naming` when these were made. */
  readonly naming: string
  readonly spanName: string
  /** What samplers need at span start. None is unbounded, so the metrics take theirs from these. */
  readonly atStart: Attributes
  /** Made at the first measurement. */
  ofMetrics: MetricAttributes | undefined
}

const shared = new WeakSet<Attributes>()

/** True for attributes that never change, and that many spans start with. */
export function isShared(attributes: Attributes): boolean {
  return shared.has(attributes)
}

export function describeOperation(
  client: TracedClient,
  operation: OperationName,
  topic: string | undefined,
  partition: number | undefined,
): OperationAttributes {
  const { groupId, address, port } = client.known
  const atStart = systemAttributes(client)
  atStart[ATTR.operationName] = operation
  atStart[ATTR.operationType] = operation === 'commit' ? 'settle' : operation
  if (topic !== undefined) atStart[ATTR.destination] = topic
  if (partition !== undefined) atStart[ATTR.partition] = String(partition)
  if (groupId !== undefined && (operation === 'process' || operation === 'commit')) atStart[ATTR.group] = groupId
  if (address !== undefined) atStart[ATTR.serverAddress] = address
  if (port !== undefined) atStart[ATTR.serverPort] = port
  shared.add(atStart)
  const spanName = topic === undefined ? operation : `${operation} ${topic}`
  return { operation, topic, partition, naming: client.naming, spanName, atStart, ofMetrics: undefined }
}

export function systemAttributes({ names }: TracedClient): Attributes {
  return Object.fromEntries(names.system.map((name) => [name, 'kafka']))
}

/** With those of the `attributes` hook. */
export function startAttributes(
  { hooks }: TracedClient,
  { operation, topic, partition, atStart }: OperationAttributes,
  message?: SpanSubject['message'],
): Attributes {
  if (hooks.attributes === undefined || topic === undefined) return atStart
  return { ...atStart, ...hooks.attributes({ operation, topic, partition, message }) }
}

export function offsetAttributes({ names }: TracedClient, offset: string): Attributes {
  const attributes: Attributes = {}
  for (const name of names.offset) attributes[name] = offsetValue(offset)
  return attributes
}

// The rest runs after the sampler has decided, and only on spans that record.

export function annotateClient(span: Span, { known, names }: TracedClient): void {
  if (known.clientId !== undefined) span.setAttribute(ATTR.clientId, known.clientId)
  if (known.clusterId !== undefined) setEach(span, names.clusterId, known.clusterId)
}

export function annotateContent(span: Span, client: TracedClient, record: ConsumedRecord | OutgoingMessage): void {
  const { options, names } = client
  const key = options.captureKey ? printable(record.key) : undefined
  if (key !== undefined) setEach(span, names.key, key)
  if (record.value === null) setEach(span, names.tombstone, true)
  for (const name of options.captureHeaders) {
    const text = printable(lastHeader(record.headers, name))
    if (text !== undefined) span.setAttribute(ATTR.headerPrefix + name.toLowerCase(), text)
  }
}

export function annotateArrival(span: Span, client: TracedClient, record: ConsumedRecord, arrivedAt: number): void {
  annotateOffset(span, client, record.offset)
  if (client.options.detail === 'lean') return
  const failedBefore = deadLetterFacts(record.headers)
  if (failedBefore !== undefined) {
    span.setAttribute(ATTR.firstTopic, failedBefore.topic)
    span.setAttribute(ATTR.attempt, failedBefore.attempts + 1)
  }
  const { timestamp, timestampType, leaderEpoch } = record
  if (timestamp !== null) {
    span.setAttribute(ATTR.timestamp, timestamp)
    span.setAttribute(ATTR.queueTime, Math.max(0, Math.round(arrivedAt - timestamp)))
  }
  if (timestampType !== null) span.setAttribute(ATTR.timestampType, timestampType)
  if (leaderEpoch !== null) span.setAttribute(ATTR.leaderEpoch, leaderEpoch)
}

export function annotateVerdict(span: Span, { status, reasons }: IncomingTrace): void {
  if (status !== 'valid' || reasons.length > 0) span.setAttribute(ATTR.contextStatus, status)
  if (reasons.length > 0) span.setAttribute(ATTR.contextReasons, reasons.slice())
}

export function annotateOffset(span: Span, { names }: TracedClient, offset: string | undefined): void {
  const value = offsetValue(offset)
  if (value !== undefined) setEach(span, names.offset, value)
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
