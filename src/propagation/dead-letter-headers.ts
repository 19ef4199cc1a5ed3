// What the headers of a dead letter say, in ours and in those of Spring, Kafka Connect, Kafka Streams and share groups.
import { isBytes, isTextOrBytes, toBuffer } from '../support/values'
import { lastOf } from './headers'
import type { MaybeHeaders } from './headers'

/** The headers that we write. They live in users' topics, so their names cannot change. */
export const DLQ = {
  topic: 'dlq.topic',
  partition: 'dlq.partition',
  offset: 'dlq.offset',
  timestamp: 'dlq.timestamp',
  errorType: 'dlq.error.type',
  errorMessage: 'dlq.error.message',
  errorCause: 'dlq.error.cause',
  attempts: 'dlq.attempts',
  group: 'dlq.group',
  destination: 'dlq.destination',
  replayed: 'dlq.replayed',
  headers: 'dlq.headers',
} as const

export interface DeadLetterFacts {
  format: 'kafka-otel' | 'spring' | 'connect' | 'streams' | 'share-group'
  /** Where the record first failed. */
  topic: string
  partition: number | undefined
  offset: string | undefined
  errorType: string | undefined
  errorMessage: string | undefined
  /** How often it has failed. */
  attempts: number
}

interface Layout {
  format: DeadLetterFacts['format']
  /** Before `topic`, `partition` and `offset`. */
  prefix: string
  /** The first that is there counts. */
  errorType: string[]
  errorMessage: string
  group?: string
  /** After the prefix. */
  attempts?: string
}

const spring = (start: string): Layout => ({
  format: 'spring',
  prefix: `${start}original-`,
  // The outer exception is Spring's own wrapper.
  errorType: [`${start}exception-cause-fqcn`, `${start}exception-fqcn`],
  errorMessage: `${start}exception-message`,
  group: 'kafka_dlt-original-consumer-group',
})

const LAYOUTS = (
  [
    {
      format: 'kafka-otel',
      prefix: 'dlq.',
      errorType: [DLQ.errorType],
      errorMessage: DLQ.errorMessage,
      group: DLQ.group,
    },
    spring('kafka_'),
    spring('kafka_dlt-'),
    {
      format: 'connect',
      prefix: '__connect.errors.',
      errorType: ['__connect.errors.exception.class.name'],
      errorMessage: '__connect.errors.exception.message',
    },
    {
      format: 'streams',
      prefix: '__streams.errors.',
      errorType: ['__streams.errors.exception'],
      errorMessage: '__streams.errors.message',
    },
    {
      format: 'share-group',
      prefix: '__dlq.errors.',
      errorType: [],
      errorMessage: '__dlq.errors.message',
      group: '__dlq.errors.group',
      attempts: 'delivery.count',
    },
  ] satisfies Layout[]
).map((layout: Layout) => ({ ...layout, topic: `${layout.prefix}topic` }))

const MAX_TEXT_BYTES = 1024

/** Undefined for any other record, at the cost of six lookups. */
export function deadLetterFacts(headers: MaybeHeaders): DeadLetterFacts | undefined {
  if (headers === undefined || headers === null) return undefined
  for (const { format, topic: topicName, prefix, errorType, errorMessage, attempts: count = 'attempts' } of LAYOUTS) {
    if (headers[topicName] === undefined) continue
    // Spring adds to the place headers at each hop, so the first value is the first place.
    const place = (name: string): unknown =>
      format === 'spring' ? [headers[prefix + name]].flat()[0] : lastOf(headers[prefix + name])
    const number = (value: unknown): string | undefined =>
      format === 'spring' ? bigEndian(value) : /^\d{1,19}$/.exec(text(value) ?? '')?.[0]
    const topic = text(place('topic'))
    if (!topic) continue
    const partition = number(place('partition'))
    // Spring gives the number of the attempt that is to come.
    const attempts =
      format === 'spring'
        ? Number(number(lastOf(headers['retry_topic-attempts']))) - 1
        : Number(number(lastOf(headers[prefix + count])))
    return {
      format,
      topic,
      partition: partition === undefined ? undefined : Number(partition),
      offset: number(place('offset')),
      errorType: errorType.map((name) => text(lastOf(headers[name]))).find(Boolean),
      errorMessage: text(lastOf(headers[errorMessage])),
      attempts: attempts >= 1 ? attempts : 1,
    }
  }
  return undefined
}

/** The group in which the record failed, where the format tells. */
export function groupOfLetter(headers: MaybeHeaders, { format }: DeadLetterFacts): string | undefined {
  const name = LAYOUTS.find((layout) => layout.format === format)!.group
  return name && text(lastOf(headers?.[name]))
}

/** The letter that a replayed record is a copy of. */
export interface ReplayedLetter {
  topic: string
  partition: number
  offset: string
  timestamp: number
}

export function replayedHeader({ topic, partition, offset, timestamp }: ReplayedLetter, destination: string): string {
  return ['1', topic, partition, offset, timestamp, destination].join(':')
}

/** Headers travel on, so this one counts only in the topic that it names. */
export function replayedInto(destination: string, headers: MaybeHeaders): ReplayedLetter | undefined {
  const [, topic, partition, offset, timestamp, named] =
    /^1:([\w.-]+):(\d{1,10}):(\d{1,19}):(-?\d{1,19}):([\w.-]+)$/.exec(text(lastOf(headers?.[DLQ.replayed])) ?? '') ?? []
  if (named !== destination) return undefined
  return { topic: topic!, partition: Number(partition), offset: offset!, timestamp: Number(timestamp) }
}

function text(value: unknown): string | undefined {
  return isTextOrBytes(value) ? toBuffer(value).toString('utf8', 0, MAX_TEXT_BYTES) : undefined
}

function bigEndian(value: unknown): string | undefined {
  return isBytes(value) && value.length > 0 && value.length <= 8
    ? String(BigInt(`0x${toBuffer(value).toString('hex')}`))
    : undefined
}
