import type { OutgoingHeaders, RdkafkaMessage } from '../../../payloads/record'
import type { Commit } from '../../commit'
import { pairsOf, plainHeaders } from '../../headers/shapes'
import { MessageRecord } from '../shared/message-record'

export const LARGE_LETTER_ADVICE = "Give the producer 'compression.codec': 'gzip' and a larger 'message.max.bytes'."

/** In librdkafka, acks are a setting of the whole producer, under either of two names and in either config. */
export function checkAcks(producer: object): void {
  const { globalConfig, topicConfig } = producer as Record<string, Record<string, unknown> | undefined>
  const settings = [globalConfig, topicConfig].flatMap((config) => [config?.acks, config?.['request.required.acks']])
  const acks = settings.find((setting) => !/^(-1|all)$/i.test(String(setting ?? -1)))
  if (acks === undefined) return
  throw new TypeError(`a producer with acks=${acks} can lose a dead letter. Give deadLetter() one with acks=-1.`)
}

export function rdkafkaRecord(given: object): MessageRecord | undefined {
  const message = given as RdkafkaMessage
  const isMessage = typeof message.offset === 'number' && 'value' in message && !('message' in message)
  return isMessage ? new MessageRecord(message, plainHeaders(message.headers), false) : undefined
}

export function headerList(headers: OutgoingHeaders): object[] {
  return pairsOf(headers).map(([name, value]) => ({ [name]: value }))
}

/** Of one position, a list of them, or none, which commits whatever is due. A message's own offset is one short. */
export function offsetsIn(given: unknown, plus = 0): Commit['offsets'] {
  const positions = [given ?? []].flat() as RdkafkaMessage[]
  return positions.map(({ topic, partition, offset }) => ({ topic, partition, offset: String(offset + plus) }))
}
