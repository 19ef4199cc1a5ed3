// Takes a record from the application, whichever client it came from.
import type { ClientRecord, ConsumedRecord, KafkaRecord } from '../model/record'
import { DEFAULT_SETTINGS } from '../model/settings'
import type { Settings } from '../model/settings'
import { check } from '../support/validate'
import type { Rule } from '../support/validate'
import { isObject } from '../support/values'
import { consumedRecord } from './kafkajs/records'
import { consumerOfMessage } from './shared/message-consumer'
import { isPlatformaticMessage, platformaticRecord, unwrappedConsumerOf } from './platformatic/records'
import { isRdkafkaMessage, rdkafkaRecord } from './rdkafka/records'

const aRecord: Rule = {
  expected: '{ topic, partition, message }, or a message of @platformatic/kafka or node-rdkafka',
  accepts: (value) =>
    isObject(value) &&
    typeof value.topic === 'string' &&
    (isObject(value.message) || isPlatformaticMessage(value) || isRdkafkaMessage(value)),
}

export function recordOf(given: ClientRecord, name = 'record'): ConsumedRecord {
  check(name, given, aRecord)
  const message = (given as KafkaRecord).source ?? given
  if (isObject(message) && !isObject(message.message)) {
    if (isPlatformaticMessage(message)) return platformaticRecord(message)
    if (isRdkafkaMessage(message)) return rdkafkaRecord(message)
  }
  return consumedRecord(given as KafkaRecord)
}

/** The consumer whose options and identity a record inherits: that of the running handler, or else the message's own. */
export function clientOf(record: ConsumedRecord, handler: Settings | undefined): Settings {
  return handler ?? consumerOfMessage(record)?.settings ?? unwrappedConsumerOf(record) ?? DEFAULT_SETTINGS
}
