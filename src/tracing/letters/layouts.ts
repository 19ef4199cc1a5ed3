// What the headers of a dead letter say, in our layout and in those of other systems.
import type { IncomingHeaders } from '../../payloads/record'
import { isBytes, isTextOrBytes, toBuffer } from '../../support/values'
import { lastOf } from '../headers/headers'
import type { MaybeHeaders } from '../headers/headers'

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
  via: 'dlq.via',
  replayed: 'dlq.replayed',
  headers: 'dlq.headers',
} as const

export interface DeadLetterFacts {
  format: 'kafka-otel' | 'spring' | 'connect' | 'streams' | 'share-group' | 'cloud-stream' | 'quarkus' | 'karafka'
  /** Where the record failed, before any retry topic. */
  topic: string
  partition: number | undefined
  offset: string | undefined
  errorType: string | undefined
  errorMessage: string | undefined
  errorCause: string | undefined
  /** How often it has failed. */
  attempts: number
}

interface Layout {
  format: DeadLetterFacts['format']
  /** Before `topic`, `partition` and `offset`. */
  prefix: string
  /** The first that is there counts. */
  types?: string[]
  message?: string
  cause?: string
  group?: string
  attempts?: string
  /** Numbers are big-endian, and not decimal text. */
  isBinary?: boolean
}

const spring = (start: string, exception: string): Layout => ({
  format: 'spring',
  prefix: `${start}original-`,
  // The outer exception is Spring's own wrapper.
  types: [`${start}${exception}-cause-fqcn`, `${start}${exception}-fqcn`],
  message: `${start}${exception}-message`,
  group: 'kafka_dlt-original-consumer-group',
  attempts: 'retry_topic-attempts',
  isBinary: true,
})

// prettier-ignore
const LAYOUTS = ([
  { format: 'kafka-otel', prefix: 'dlq.', types: [DLQ.errorType], message: DLQ.errorMessage, cause: DLQ.errorCause, group: DLQ.group, attempts: DLQ.attempts },
  ...['kafka_', 'kafka_dlt-'].flatMap((start) => [spring(start, 'exception'), spring(start, 'key-exception')]),
  { format: 'cloud-stream', prefix: 'x-original-', types: ['x-exception-fqcn'], message: 'x-exception-message', isBinary: true },
  { format: 'connect', prefix: '__connect.errors.', types: ['__connect.errors.exception.class.name'], message: '__connect.errors.exception.message' },
  { format: 'streams', prefix: '__streams.errors.', types: ['__streams.errors.exception'], message: '__streams.errors.message' },
  { format: 'share-group', prefix: '__dlq.errors.', message: '__dlq.errors.message', group: '__dlq.errors.group', attempts: '__dlq.errors.delivery.count' },
  { format: 'quarkus', prefix: 'dead-letter-', types: ['dead-letter-exception-class-name'], message: 'dead-letter-reason' },
  { format: 'karafka', prefix: 'source_', group: 'source_consumer_group', attempts: 'source_attempts' },
] satisfies Layout[]).map((layout: Layout) => ({ ...layout, topic: `${layout.prefix}topic` }))

const MAX_TEXT_BYTES = 1024

export function isRetryTopicOf(source: string, topic: string): boolean {
  return topic.startsWith(source) && /^[._-](?:retry|retries|replay)(?:[._\d-]|$)/i.test(topic.slice(source.length))
}

const TOPIC_HEADERS = new Set(LAYOUTS.map(({ topic }) => topic))

/** Undefined for any other record, at the cost of one lookup for each of its headers. */
export function deadLetterFacts(headers: MaybeHeaders): DeadLetterFacts | undefined {
  for (const name in headers) {
    if (!TOPIC_HEADERS.has(name)) continue
    const [latest] = layoutsIn(headers, Object.keys(headers))
    return latest && factsIn(headers, latest)
  }
  return undefined
}

export interface LatestFailure extends DeadLetterFacts {
  group: string | undefined
  /** The retry topic that the record was read from. */
  via: string | undefined
  /** Of the record that failed. */
  timestamp: string | undefined
}

/**
 * The failure that put a letter into `topic`, or undefined if its headers may be those of another record's failure.
 * `names` are the headers' names in the order of the wire, with repeats.
 */
export function latestFailure(topic: string, headers: IncomingHeaders, names: string[]): LatestFailure | undefined {
  const [latest, ...earlier] = layoutsIn(headers, names)
  if (latest === undefined) return undefined
  const facts = factsIn(headers, latest)
  const own = (name: string): string | undefined => (facts.format === 'kafka-otel' ? textOf(headers, name) : undefined)
  const rivals = earlier.map((layout) => layout.topic).filter((name) => name !== latest.topic)
  const isCopy = replayedInto(topic, headers) !== undefined
  const isAfterPlace = (name: string): boolean => names.lastIndexOf(name) > names.lastIndexOf(latest.topic)
  if (rivals.some(isAfterPlace)) return undefined
  if (!isCopy && rivals.length > 0 && !topic.endsWith(own(DLQ.destination) ?? '')) return undefined
  // Spring's retry topics keep a place that was forwarded to them, but end in a topic that is named after the true one.
  if (!isCopy && latest.prefix === 'kafka_original-' && /[._-]dlt$/i.test(topic) && !topic.includes(facts.topic))
    return undefined
  if (!isCopy && isAfterPlace(DLQ.replayed)) {
    // Spring's retry topics and Karafka append no second place, so only the topic's name speaks for the one they have.
    const isOwnTopic = topic.startsWith(facts.topic) && /^[._-]dl[tq]$/i.test(topic.slice(facts.topic.length))
    if (!isOwnTopic || rivals.length > 0 || !/^(spring|karafka)$/.test(facts.format)) return undefined
    facts.offset = undefined
  }
  return { ...facts, group: textOf(headers, latest.group), via: own(DLQ.via), timestamp: own(DLQ.timestamp) }
}

/** The latest first: a writer of letters keeps a record's headers, and appends its own. */
function layoutsIn(headers: IncomingHeaders, names: string[]): typeof LAYOUTS {
  const errorAt = ({ types = [], message = '' }: Layout): number =>
    Math.max(...[...types, message].map((name) => names.lastIndexOf(name)))
  const endOf = (layout: (typeof LAYOUTS)[number]): number => Math.max(names.lastIndexOf(layout.topic), errorAt(layout))
  // Applications use Karafka's `source_topic` for purposes of their own too.
  return LAYOUTS.filter(
    ({ format, topic }) => textOf(headers, topic) && (format !== 'karafka' || headers.source_offset !== undefined),
  ).sort((a, b) => endOf(b) - endOf(a) || errorAt(b) - errorAt(a))
}

function factsIn(headers: IncomingHeaders, layout: Layout): DeadLetterFacts {
  const { format, prefix, types = [], isBinary } = layout
  const topics = [headers[`${prefix}topic`]].flat().map((value) => text(value) ?? '')
  // Spring can append a place at each hop. The hops through retry topics belong to the place before them.
  const isRetry = (topic: string): boolean => topics.some((source) => isRetryTopicOf(source, topic))
  const hop = format === 'spring' ? topics.findLastIndex((topic) => !isRetry(topic)) : -1
  const number = (name = '', index = -1): string | undefined => {
    const value = [headers[name]].flat().at(index)
    return isBinary ? bigEndian(value) : /^\d{1,19}$/.exec(text(value) ?? '')?.[0]
  }
  const partition = number(`${prefix}partition`, hop)
  // Spring gives the number of the attempt that is to come.
  const attempts = Number(number(layout.attempts)) - Number(format === 'spring')
  return {
    format,
    topic: topics.at(hop)!,
    partition: partition === undefined ? undefined : Number(partition),
    offset: number(`${prefix}offset`, hop),
    errorType: types.map((name) => textOf(headers, name)).find(Boolean),
    errorMessage: textOf(headers, layout.message),
    errorCause: textOf(headers, layout.cause),
    attempts: attempts >= 1 ? attempts : 1,
  }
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
    /^1:([\w.-]+):(\d{1,10}):(\d{1,19}):(-?\d{1,19}):([\w.-]+)$/.exec(textOf(headers, DLQ.replayed) ?? '') ?? []
  if (named !== destination) return undefined
  return { topic: topic!, partition: Number(partition), offset: offset!, timestamp: Number(timestamp) }
}

function textOf(headers: MaybeHeaders, name: string | undefined): string | undefined {
  return name && text(lastOf(headers?.[name]))
}

function text(value: unknown): string | undefined {
  return isTextOrBytes(value) ? toBuffer(value).toString('utf8', 0, MAX_TEXT_BYTES) : undefined
}

function bigEndian(value: unknown): string | undefined {
  return isBytes(value) && value.length > 0 && value.length <= 8
    ? String(BigInt(`0x${toBuffer(value).toString('hex')}`))
    : undefined
}
