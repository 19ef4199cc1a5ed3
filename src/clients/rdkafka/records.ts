import type { RdkafkaMessage } from '../../model/record'
import type { ClientIdentity } from '../../model/settings'
import { plainHeaders } from '../../propagation/header-entries'
import { MessageRecord } from '../shared/message-record'

export function isRdkafkaMessage(value: object): value is RdkafkaMessage {
  return typeof (value as RdkafkaMessage).offset === 'number' && 'value' in value
}

export function rdkafkaRecord(message: RdkafkaMessage): MessageRecord {
  return new MessageRecord(message, plainHeaders(message.headers), false)
}

export function rdkafkaIdentity(client: object): ClientIdentity {
  const config = (client as { globalConfig?: Record<string, string | undefined> }).globalConfig
  return { groupId: config?.['group.id'], clientId: config?.['client.id'], revision: 0 }
}
