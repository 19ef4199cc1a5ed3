import type { PlatformaticMessage } from '../../../payloads/record'
import { fromEntries } from '../../headers/shapes'
import { MessageRecord } from '../shared/message-record'

export function platformaticRecord(given: object): MessageRecord | undefined {
  const message = given as PlatformaticMessage
  if (typeof message.offset !== 'bigint' || 'message' in message) return undefined
  // The Map has one value for each name, or under the default deserializers one Buffer key for each header.
  const headers = fromEntries(message.headerEntries ?? [...(message.headers ?? [])])
  return new MessageRecord(message, headers, true, groupIdOf(message))
}

/** A message names its group, also when its consumer is not traced. */
export function groupIdOf({ metadata }: PlatformaticMessage): string | undefined {
  const groupId = (metadata as { consumer?: { groupId?: unknown } } | undefined)?.consumer?.groupId
  return typeof groupId === 'string' ? groupId : undefined
}
