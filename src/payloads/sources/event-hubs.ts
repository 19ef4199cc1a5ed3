import type { KafkaRecord } from '../record'
import { warnOnce } from '../../support/report'
import { aName, anObject, check } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { isBytes, isObject, isTextOrBytes, toBuffer } from '../../support/values'
import { bytesFrom, bytesFromJsonText } from './byte-lists'

/** A `ReceivedEventData` of `@azure/event-hubs`, or a plain object of that shape. */
export interface EventHubsEvent {
  body?: unknown
  sequenceNumber?: number | string
  enqueuedTimeUtc?: Date | string | number
  partitionKey?: string | null
  properties?: Record<string, unknown>
  systemProperties?: Record<string, unknown>
  getRawAmqpMessage?(): {
    body?: unknown
    messageAnnotations?: Record<string, unknown>
    applicationProperties?: Record<string, unknown>
  }
}

const KAFKA_KEY = 'x-opt-kafka-key'
const PARTITION_KEY = 'x-opt-partition-key'
const DATA_SECTION = 0x75

const aWholeNumber: Rule = { expected: 'a whole number', accepts: (value) => /^\d+$/.test(String(value)) }

/** The record that an Event Hubs event stands for. Its offset is the event's sequence number. */
export function fromEventHubs(
  event: EventHubsEvent,
  where: { topic: string; partition: number | string },
): KafkaRecord {
  check('event', event, anObject)
  check('topic', where?.topic, aName)
  check('partition', where.partition, aWholeNumber)
  // The SDK's own fields have been through JSON.parse and a copy that takes Buffers apart.
  const raw = event.getRawAmqpMessage?.()
  const key = raw?.messageAnnotations?.[KAFKA_KEY] ?? event.systemProperties?.[KAFKA_KEY]
  const partitionKey =
    event.partitionKey ?? raw?.messageAnnotations?.[PARTITION_KEY] ?? event.systemProperties?.[PARTITION_KEY]
  const properties = Object.entries(raw?.applicationProperties ?? event.properties ?? {})
  const enqueued = epochMillis(event.enqueuedTimeUtc)
  return {
    topic: where.topic,
    partition: Number(where.partition),
    message: {
      key: bytesFromJsonText(key) ?? propertyBytes(key ?? partitionKey),
      value: raw === undefined ? bodyBytes(event.body) : amqpBodyBytes(raw.body),
      // Over AMQP, text is really text; only a copy made elsewhere has bytes written as a list.
      headers: Object.fromEntries(
        properties.map(([name, value]) => [name, (raw ? undefined : bytesFromJsonText(value)) ?? propertyBytes(value)]),
      ),
      offset: String(event.sequenceNumber ?? -1),
      ...(Number.isNaN(enqueued) ? {} : { timestamp: String(enqueued), timestampType: 'LogAppendTime' }),
    },
  }
}

/** The field is in UTC, so text that names no zone is too. `Date` would take it for local time. */
function epochMillis(time: EventHubsEvent['enqueuedTimeUtc']): number {
  if (typeof time !== 'string') return new Date(time ?? Number.NaN).getTime()
  const text = time.trim()
  if (/^\d{12,}$/.test(text)) return Number(text)
  const hasZone = /(?:Z|\b(?:UTC?|GMT|[ECMP][SD]T)\b.*|:\d\d(?:\.\d+)?\s*[+-]\d\d(?::?\d\d)?)$/i.test(text)
  const millis = Date.parse(hasZone ? text : text + (/^[\d-]+T/i.test(text) ? 'Z' : ' UTC'))
  if (Number.isNaN(millis))
    warnOnce('enqueued time', () => 'enqueuedTimeUtc is not a time, so the record has no timestamp.')
  return millis
}

function propertyBytes(value: unknown): Buffer | null {
  if (value === null || value === undefined) return null
  if (!isObject(value)) return Buffer.from(String(value))
  return bytesFrom(value) ?? Buffer.from(JSON.stringify(typeof value.getTime === 'function' ? value.getTime() : value))
}

function amqpBodyBytes(body: unknown): Buffer | null {
  if (!isObject(body) || typeof body.typecode !== 'number' || !('content' in body)) return bodyBytes(body)
  const { typecode, content } = body
  return typecode === DATA_SECTION && Array.isArray(content) && content.every(isBytes)
    ? Buffer.concat(content)
    : bodyBytes(content)
}

/** A body that was parsed on the way is written as JSON again, unless the parse has rounded a number. */
function bodyBytes(body: unknown): Buffer | null {
  if (body === null || body === undefined) return null
  if (isTextOrBytes(body)) return toBuffer(body)
  const serialised = isObject(body) && body.type === 'Buffer' ? bytesFrom(body) : undefined
  return serialised ?? Buffer.from(JSON.stringify(body, refuseRounded))
}

function refuseRounded(_: string, value: unknown): unknown {
  if (!Number.isInteger(value) || Number.isSafeInteger(value)) return value
  throw new TypeError(
    'kafka-otel: the event body was parsed as JSON and holds an integer past 2^53, which may have been rounded. ' +
      "Pass the SDK's own event, or the body as bytes.",
  )
}
