// What is known about a record that has been delivered: by which consumer, and whether it has been counted.
import { isHandling } from '../active'
import type { Delivery } from '../context'
import type { ResolvedOptions } from '../options'
import type { ConsumedRecord } from '../../payloads/record'
import type { ConsumerHealth } from './consumer-health'

/** Shared by all the messages that it is true of. */
export interface Receipt {
  readonly consumer: ConsumerHealth | undefined
  /** The options under which the record was counted and its context's problems told. Undefined until then. */
  readonly countedUnder: ResolvedOptions | undefined
}

const NONE: Receipt = { consumer: undefined, countedUnder: undefined }
const ofFrozen = new WeakMap<object, Receipt>()

/** A constructor that returns its argument lets a subclass put a private field on any object. */
const Given = function (message: object): object {
  return message
} as unknown as new (message: object) => object

/** As unseen as an entry in a WeakMap, which for every record would keep the garbage collector busy. */
class Stamp extends Given {
  #receipt = NONE

  static on(message: object): Receipt | undefined {
    return #receipt in message ? message.#receipt : ofFrozen.get(message)
  }

  static put(message: object, receipt: Receipt): void {
    if (#receipt in message) message.#receipt = receipt
    else if (Object.isExtensible(message)) new Stamp(message).#receipt = receipt
    else ofFrozen.set(message, receipt)
  }
}

/** The running handler answers for a copy of its own message, and for one that another copy of the package delivered. */
export function receiptOf(record: ConsumedRecord, handler: Delivery | undefined): Receipt {
  const receipt = Stamp.on(record.message)
  if (receipt !== undefined) return receipt
  return handler !== undefined && isInHand(handler, record) ? { ...NONE, countedUnder: handler.options } : NONE
}

function isInHand(handler: Delivery, record: ConsumedRecord): boolean {
  const { batch } = handler
  if (batch?.topic !== record.topic || batch.partition !== record.partition) return isHandling(handler, record)
  const offset = Number(record.offset)
  return (offset >= Number(batch.first) && offset <= Number(batch.last)) || isHandling(handler, record)
}

/** For a message that the application gets with no span, and may bring back for one. */
export function noteHandedOut(message: object, consumer: ConsumerHealth): void {
  Stamp.put(message, consumer.uncounted)
}

export function noteCounted({ message }: ConsumedRecord, { consumer }: Receipt, options: ResolvedOptions): void {
  const counted = consumer?.counted.countedUnder === options ? consumer.counted : { consumer, countedUnder: options }
  if (consumer !== undefined) consumer.counted = counted
  Stamp.put(message, counted)
}
