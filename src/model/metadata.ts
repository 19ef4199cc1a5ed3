import type { KafkaMessage, KafkaRecord, TimestampType } from './record'
import { toNumber } from '../support/values'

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

/** What kafkajs puts on a message without declaring it. */
interface KafkajsMessage extends KafkaMessage {
  magicByte?: number
  batchContext?: { timestampType?: number; partitionLeaderEpoch?: number }
}

export function timestampOf(message: KafkaMessage): number | null {
  // Confluent's client gives '' for timestamp 0, which Number reads as 0. Kafka's "none" is -1.
  const timestamp = toNumber(message.timestamp ?? -1)
  return timestamp >= 0 ? timestamp : null
}

export function timestampTypeOf(message: KafkajsMessage): TimestampType | null {
  const code = message.batchContext?.timestampType
  if (code === 0) return 'CreateTime'
  if (code === 1) return 'LogAppendTime'
  if (code === -1 || message.magicByte === 0) return 'NoTimestampType'
  return message.timestampType ?? null
}

export function leaderEpochOf(message: KafkajsMessage): number | null {
  const epoch = message.batchContext?.partitionLeaderEpoch ?? message.leaderEpoch ?? -1
  return epoch >= 0 ? epoch : null
}

export function metadataOf({ topic, partition, message }: KafkaRecord): RecordMetadata {
  return {
    topic,
    partition,
    offset: String(message.offset),
    timestamp: timestampOf(message),
    timestampType: timestampTypeOf(message),
    leaderEpoch: leaderEpochOf(message),
  }
}
