// What the headers of a dead letter say, in ours and in those of Spring, Kafka Connect and Kafka Streams.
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
  attempts: 'dlq.attempts',
  group: 'dlq.group',
  destination: 'dlq.destination',
} as const

export interface DeadLetterFacts {
  format: 'kafka-otel' | 'spring' | 'connect' | 'streams'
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
}

const spring = (start: string): Layout => ({
  format: 'spring',
  prefix: `${start}original-`,
  // The outer exception is Spring's own wrapper.
  errorType: [`${start}exception-cause-fqcn`, `${start}exception-fqcn`],
  errorMessage: `${start}exception-message`,
})

const LAYOUTS = (
  [
    { format: 'kafka-otel', prefix: 'dlq.', errorType: [DLQ.errorType], errorMessage: DLQ.errorMessage },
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
  ] satisfies Layout[]
).map((layout: Layout) => ({ ...layout, topic: `${layout.prefix}topic` }))

const MAX_TEXT_BYTES = 1024

/** Undefined for any other record, at the cost of five lookups. */
export function deadLetterFacts(headers: MaybeHeaders): DeadLetterFacts | undefined {
  if (headers === undefined || headers === null) return undefined
  for (const { format, topic: topicName, prefix, errorType, errorMessage } of LAYOUTS) {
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
        : Number(number(lastOf(headers[`${prefix}attempts`])))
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

function text(value: unknown): string | undefined {
  return isTextOrBytes(value) ? toBuffer(value).toString('utf8', 0, MAX_TEXT_BYTES) : undefined
}

function bigEndian(value: unknown): string | undefined {
  return isBytes(value) && value.length > 0 && value.length <= 8
    ? String(BigInt(`0x${toBuffer(value).toString('hex')}`))
    : undefined
}
