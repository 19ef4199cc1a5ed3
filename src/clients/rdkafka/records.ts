import type { OutgoingHeaders, RdkafkaMessage } from '../../model/record'
import type { Commit } from '../../operations/commit'
import { plainHeaders } from '../../propagation/header-entries'
import { pairsOf } from '../../propagation/header-entries'
import { MessageRecord } from '../shared/message-record'

export const LARGE_LETTER_ADVICE = "Give the producer 'compression.codec': 'gzip' and a larger 'message.max.bytes'."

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
