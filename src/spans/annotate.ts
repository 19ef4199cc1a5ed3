import type { Attributes, AttributeValue, Span } from '@opentelemetry/api'
import { leaderEpochOf, timestampOf, timestampTypeOf } from '../model/metadata'
import { lastHeader } from '../propagation/headers'
import type { KafkaMessage, OutgoingMessage } from '../model/record'
import { toNumber } from '../support/values'
import { isClean } from '../model/verdict'
import type { IncomingTrace } from '../model/verdict'
import { ATTR } from './names'
import type { Spellings } from './names'
import { printable } from './printable'
import type { Telemetry } from '../operations/telemetry'

// Everything here runs after the sampler has decided, and only on spans that record.

export function annotateClient(span: Span, { settings, names }: Telemetry): void {
  const clientId = settings.clientId ?? settings.client.clientId
  if (clientId !== undefined) span.setAttribute(ATTR.clientId, clientId)
  if (settings.clusterId !== undefined) setEach(span, names.clusterId, settings.clusterId)
}

export function annotateMessage(span: Span, telemetry: Telemetry, message: KafkaMessage | OutgoingMessage): void {
  const { settings, names } = telemetry
  const key = settings.captureKey ? printable(message.key) : undefined
  if (key !== undefined) setEach(span, names.key, key)
  if (message.value === null) setEach(span, names.tombstone, true)
  if (settings.captureHeaders.length === 0) return
  for (const name of settings.captureHeaders) {
    const text = printable(lastHeader(message.headers, name))
    if (text !== undefined) span.setAttribute(ATTR.headerPrefix + name.toLowerCase(), text)
  }
}

export function annotateArrival(span: Span, telemetry: Telemetry, message: KafkaMessage, now: number): void {
  annotateOffset(span, telemetry, message.offset)
  const timestamp = timestampOf(message)
  if (timestamp !== null) {
    span.setAttribute(ATTR.timestamp, timestamp)
    span.setAttribute(ATTR.queueTime, Math.max(0, now - timestamp))
  }
  const timestampType = timestampTypeOf(message)
  if (timestampType !== null) span.setAttribute(ATTR.timestampType, timestampType)
  const leaderEpoch = leaderEpochOf(message)
  if (leaderEpoch !== null) span.setAttribute(ATTR.leaderEpoch, leaderEpoch)
}

export function annotateVerdict(span: Span, trace: IncomingTrace): void {
  if (isClean(trace)) return
  span.setAttribute(ATTR.contextStatus, trace.status)
  if (trace.reasons.length > 0) span.setAttribute(ATTR.contextReasons, trace.reasons.slice())
}

export function annotateOffset(span: Span, { names }: Telemetry, offset: string | undefined): void {
  const value = offsetValue(offset)
  if (value !== undefined) setEach(span, names.offset, value)
}

export function offsetAttributes({ names }: Telemetry, offset: string): Attributes {
  const attributes: Attributes = {}
  for (const name of names.offset) attributes[name] = offsetValue(offset)
  return attributes
}

/** The SDK drops a bigint, so an offset past 2^53 stays text rather than be rounded. */
function offsetValue(offset: string | undefined): number | string | undefined {
  const value = toNumber(offset)
  if (!(value >= 0)) return undefined
  return value <= Number.MAX_SAFE_INTEGER ? value : offset
}

function setEach(span: Span, names: Spellings, value: AttributeValue): void {
  span.setAttribute(names[0], value)
  if (names.length === 2) span.setAttribute(names[1], value)
}
