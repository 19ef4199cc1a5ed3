import type { Span } from '@opentelemetry/api'
import type { KafkaRecord } from '../model/record'
import type { Settings } from '../model/settings'
import type { Incoming } from '../propagation/w3c-headers'

/** The offsets that the client handed over in one call. */
export interface OffsetRange {
  topic: string
  partition: number
  first: string
  last: string
}

/** What the context of a traced handler knows about the handler's input. */
export interface Delivery {
  readonly settings: Settings
  /** The batch that is being handled, if any. */
  readonly batch: OffsetRange | undefined
  /** Cleared when the handler ends: timers and sockets keep a context alive, and a record pins its whole fetch. */
  record?: KafkaRecord
  readonly incoming?: Incoming
  readonly span?: Span
  outcome?: string
}

export function isHandling(delivery: Delivery | undefined, record: KafkaRecord): delivery is Delivery {
  const own = delivery?.record
  if (own === undefined) return false
  return (
    own.message.offset === record.message.offset && own.partition === record.partition && own.topic === record.topic
  )
}

/** True when `delivery` has already counted `record`, alone or as part of its batch. */
export function hasDelivered(delivery: Delivery | undefined, record: KafkaRecord): boolean {
  const batch = delivery?.batch
  if (batch?.topic === record.topic && batch.partition === record.partition) {
    const offset = Number(record.message.offset)
    if (offset >= Number(batch.first) && offset <= Number(batch.last)) return true
  }
  return isHandling(delivery, record)
}
