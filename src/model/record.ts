export type HeaderValue = Uint8Array | string | null | undefined

/** Headers as any client hands them over. A repeated name is an array. */
export type IncomingHeaders = Readonly<Record<string, HeaderValue | readonly HeaderValue[]>>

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
}

export interface RecordBatch {
  topic: string
  partition: number
  messages: readonly KafkaMessage[]
}

export interface OutgoingMessage {
  key?: Buffer | string | null
  value: Buffer | string | null
  partition?: number
  timestamp?: string
  headers?: IncomingHeaders
}

export interface TopicMessages {
  topic: string
  messages: readonly OutgoingMessage[]
}
