import type { ConsumedRecord, IncomingHeaders, KafkaRecord } from '../../../payloads/record'

/** The fields that the messages of @platformatic/kafka and node-rdkafka share. */
export interface Message {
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
    readonly message: Message,
    readonly headers: IncomingHeaders | undefined,
    readonly mayBeDecoded: boolean,
    readonly groupId?: string,
  ) {
    this.topic = message.topic
    this.partition = message.partition
    this.offset = String(message.offset)
    this.key = (message.key ?? null) as Buffer | null
    this.value = (message.value ?? null) as Buffer | null
    this.timestamp = timestampOf(message)
    this.leaderEpoch = message.leaderEpoch! >= 0 ? message.leaderEpoch! : null
  }

  get original(): KafkaRecord {
    const { topic, partition, key, value, offset, headers, message: source } = this
    const timestamp = this.timestamp?.toString()
    return (this.view ??= { topic, partition, message: { key, value, offset, timestamp, headers }, source })
  }
}

export function timestampOf({ timestamp }: Message): number | null {
  return timestamp! >= 0 ? Number(timestamp) : null
}

/** What a stream has read and not handed out, of one partition if that is given. node-rdkafka's has a second buffer. */
export function waitingIn(stream: unknown, place?: Pick<Message, 'topic' | 'partition'>): Message[] {
  const { readableBuffer = [], messages = [] } = (stream ?? {}) as Record<string, (Message | Message[] | null)[]>
  const all = [...readableBuffer, ...messages].flatMap((chunk) => chunk ?? [])
  return all.filter(({ topic, partition }) => !place || (topic === place.topic && partition === place.partition))
}
