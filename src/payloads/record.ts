export type HeaderValue = Uint8Array | string | null | undefined

/** Headers as any client hands them over. A repeated name is an array. */
export type IncomingHeaders = Readonly<Record<string, HeaderValue | readonly HeaderValue[]>>

/** Headers as node-rdkafka's API has them: one name in each object. */
export type HeaderList = readonly Readonly<Record<string, Buffer | string>>[]

/** Headers that kafkajs can write. */
export type OutgoingHeaders = Record<string, Buffer | string | (Buffer | string)[]>

export type TimestampType = 'CreateTime' | 'LogAppendTime' | 'NoTimestampType'

export interface KafkaMessage {
  key: Buffer | null
  value: Buffer | null
  offset: string
  timestamp?: string
  headers?: IncomingHeaders
  leaderEpoch?: number
  timestampType?: TimestampType
}

/** What `eachMessage` receives, and what `kafka-otel/sources` produce. */
export interface KafkaRecord {
  topic: string
  partition: number
  message: KafkaMessage
  heartbeat?: () => Promise<void>
  pause?: () => () => void
  /** The client's own message, where that is one of @platformatic/kafka or node-rdkafka. */
  source?: unknown
}

/** A message of @platformatic/kafka, with any deserializers. */
export interface PlatformaticMessage {
  topic: string
  partition: number
  offset: bigint
  timestamp: bigint
  key?: unknown
  value?: unknown
  headers?: ReadonlyMap<unknown, unknown>
  headerEntries?: readonly (readonly unknown[])[]
  leaderEpoch?: number
  metadata?: unknown
}

/** A message of node-rdkafka's API. */
export interface RdkafkaMessage {
  topic: string
  partition: number
  offset: number
  timestamp?: number
  key?: Buffer | string | null
  value: Buffer | null
  headers?: HeaderList
  leaderEpoch?: number
}

/** A record as any supported client delivers it. */
export type ClientRecord = KafkaRecord | PlatformaticMessage | RdkafkaMessage

export interface RecordMetadata {
  topic: string
  partition: number
  /** Decimal text: exact, and safe for JSON. */
  offset: string
  /** Epoch milliseconds. */
  timestamp: number | null
  timestampType: TimestampType | null
  leaderEpoch: number | null
}

/** A consumed record in terms of no client. Each client's adapter makes these. */
export interface ConsumedRecord extends Readonly<RecordMetadata> {
  readonly key: Buffer | null
  readonly value: Buffer | null
  readonly headers: IncomingHeaders | undefined
  /** What hooks, decoders and `activeRecord()` hand to the application. */
  readonly original: KafkaRecord
  /** The client's own object, by which the record is known again. */
  readonly message: object
  /** An object that the client's messages of one fetched batch share. */
  readonly lot?: object | undefined
  /** Where the message itself names it. */
  readonly groupId?: string | undefined
  /** True where the client has deserializers, so that the key and the value may be anything. */
  readonly mayBeDecoded?: boolean
}

export interface OutgoingMessage {
  key?: Buffer | string | null
  value: Buffer | string | null
  partition?: number
  timestamp?: string
  headers?: IncomingHeaders
  /** The application's own message, where that is one of @platformatic/kafka. */
  source?: unknown
}

export interface TopicMessages {
  topic: string
  messages: readonly OutgoingMessage[]
}

/** Where a broker put a record. */
export interface Acknowledgement {
  partition: number
  offset: string | undefined
}

export interface TopicPartition {
  readonly topic: string
  readonly partition: number
}

export function keyOf({ topic, partition }: TopicPartition): string {
  return `${topic}:${partition}`
}

/** Kafka's names for a partition's first offset and for its end, in a seek and in a query. */
export const EARLIEST = -2
export const LATEST = -1
