// Records of the KafkaJS API, which is also the shape that this package's own functions take and give.
import type {
  Acknowledgement,
  ConsumedRecord,
  IncomingHeaders,
  KafkaMessage,
  KafkaRecord,
  TimestampType,
} from '../../../payloads/record'
import { plainHeaders } from '../../headers/shapes'
import { warnOnce } from '../../../support/report'
import { isObject } from '../../../support/values'

/** What kafkajs puts on a message without declaring it. */
interface KafkajsMessage extends KafkaMessage {
  magicByte?: number
  batchContext?: { timestampType?: number; partitionLeaderEpoch?: number }
}

export interface KafkajsBatch {
  topic: string
  partition: number
  messages: readonly KafkaMessage[]
  lastOffset?(): string
}

/** The fields are copied because frameworks such as NestJS assign onto the message. The rest is seldom read. */
export class KafkajsRecord implements ConsumedRecord {
  readonly offset: string
  readonly key: Buffer | null
  readonly value: Buffer | null
  readonly timestamp: number | null
  headers: IncomingHeaders | undefined

  constructor(
    readonly topic: string,
    readonly partition: number,
    readonly message: KafkajsMessage,
    private readonly given: KafkaRecord | undefined,
  ) {
    this.offset = message.offset
    this.key = message.key
    this.value = message.value
    this.headers = message.headers
    // Confluent's client gives '' for timestamp 0, which Number reads as 0. Kafka's "none" is -1.
    const timestamp = Number(message.timestamp ?? -1)
    this.timestamp = timestamp >= 0 ? timestamp : null
  }

  get original(): KafkaRecord {
    return this.given ?? { topic: this.topic, partition: this.partition, message: this.message }
  }

  get lot(): object | undefined {
    return this.message.batchContext
  }

  get timestampType(): TimestampType | null {
    const { batchContext, magicByte, timestampType } = this.message
    const code = batchContext?.timestampType
    if (code === 0) return 'CreateTime'
    if (code === 1) return 'LogAppendTime'
    return code === -1 || magicByte === 0 ? 'NoTimestampType' : (timestampType ?? null)
  }

  get leaderEpoch(): number | null {
    const epoch = this.message.batchContext?.partitionLeaderEpoch ?? this.message.leaderEpoch ?? -1
    return epoch >= 0 ? epoch : null
  }
}

/** For a record that the application has put together, whose headers may have any shape. */
export function givenRecord(given: KafkaRecord): ConsumedRecord {
  return Object.assign(new KafkajsRecord(given.topic, given.partition, given.message, given), {
    headers: plainHeaders(given.message.headers),
  })
}

export function consumedBatch({ topic, partition, messages }: KafkajsBatch): ConsumedRecord[] {
  return messages.map((message) => new KafkajsRecord(topic, partition, message, undefined))
}

/** From what a send resolves with: an entry per partition, and none with `acks: 0`. */
export function acknowledgementIn(result: unknown, topic: string): Acknowledgement | undefined {
  if (!Array.isArray(result)) return undefined
  const answers = result as ({ topicName?: string; partition?: number; baseOffset?: string } | null)[]
  const answer = answers.find((candidate) => (candidate?.topicName ?? topic) === topic)
  return answer?.partition === undefined ? undefined : { partition: answer.partition, offset: answer.baseOffset }
}

/** True, after a warning, for headers in a Map or a list. */
export function warnOfHeaderShape(headers: unknown): boolean {
  if (!isObject(headers) || !(Symbol.iterator in headers)) return false
  warnOnce(
    'header shape',
    () => 'the KafkaJS API takes no headers in a Map or a list, so this send is not traced. Pass a plain object.',
  )
  return true
}
