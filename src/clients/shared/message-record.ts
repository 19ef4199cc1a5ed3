import type { ConsumedRecord, IncomingHeaders, KafkaRecord } from '../../model/record'

/** The fields that the messages of @platformatic/kafka and node-rdkafka share. */
interface Message {
  topic: string
  partition: number
  offset: number | bigint
  timestamp?: number | bigint
  key?: unknown
  value?: unknown
  leaderEpoch?: number
}

/** A record of a client that has the topic and the partition on each message. */
export class MessageRecord implements ConsumedRecord {
  readonly topic: string
  readonly partition: number
  readonly offset: string
  readonly key: Buffer | null
  readonly value: Buffer | null
  readonly timestamp: number | null
  readonly timestampType = null
  readonly leaderEpoch: number | null
  private view: KafkaRecord | undefined = undefined

  constructor(
    readonly source: Message,
    readonly headers: IncomingHeaders | undefined,
    readonly mayBeDecoded: boolean,
  ) {
    this.topic = source.topic
    this.partition = source.partition
    this.offset = String(source.offset)
    this.key = (source.key ?? null) as Buffer | null
    this.value = (source.value ?? null) as Buffer | null
    this.timestamp = source.timestamp! >= 0 ? Number(source.timestamp) : null
    this.leaderEpoch = source.leaderEpoch! >= 0 ? source.leaderEpoch! : null
  }

  get original(): KafkaRecord {
    const { topic, partition, key, value, offset, headers, source } = this
    const timestamp = this.timestamp?.toString()
    return (this.view ??= { topic, partition, message: { key, value, offset, timestamp, headers }, source })
  }
}
