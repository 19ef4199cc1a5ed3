import { LiveSettings } from '../../model/settings'
import type { ConsumedRecord, PlatformaticMessage } from '../../model/record'
import { fromEntries } from '../../propagation/header-entries'
import { isObject } from '../../support/values'
import { MessageRecord } from '../shared/message-record'

export function isPlatformaticMessage(value: object): value is PlatformaticMessage {
  return typeof (value as PlatformaticMessage).offset === 'bigint'
}

export function platformaticRecord(message: PlatformaticMessage): MessageRecord {
  // The Map has one value for each name, or under the default deserializers one Buffer key for each header.
  return new MessageRecord(message, fromEntries(message.headerEntries ?? [...(message.headers ?? [])]), true)
}

let last: LiveSettings | undefined

/** A message names its group, also when its consumer is not traced. */
export function unwrappedConsumerOf(record: ConsumedRecord): LiveSettings | undefined {
  const metadata = record instanceof MessageRecord ? (record.source as PlatformaticMessage).metadata : undefined
  const groupId = isObject(metadata) && isObject(metadata.consumer) ? metadata.consumer.groupId : undefined
  if (typeof groupId !== 'string') return undefined
  if (last?.identity.groupId !== groupId) last = new LiveSettings({ groupId, revision: 0 })
  return last
}
