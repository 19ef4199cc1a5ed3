import { timestampOf } from '../model/metadata'
import { activeContext } from '../context/active'
import { copyHeaders } from '../propagation/copy'
import { isHandling } from '../context/delivery'
import { headerText } from '../propagation/headers'
import { toScope } from '../context/record-context'
import { HeaderWriter } from '../propagation/writer'
import type { KafkaRecord, OutgoingHeaders } from '../model/record'
import { describeFailure } from '../spans/failure'
import { shouldInject } from '../operations/hooks'
import { markOutcome } from '../operations/process-record'
import { aFunction, aName, aRecord, check, either, withMethods } from '../support/validate'

/** A producer or a transaction, wrapped or not. */
export interface DeadLetterSender {
  send(request: {
    topic: string
    messages: { key: Buffer | null; value: Buffer | null; headers: OutgoingHeaders }[]
  }): unknown
}

const FIRST_HOP_NAMES = ['dlq.topic', 'dlq.partition', 'dlq.offset', 'dlq.timestamp']
const ALL_NAMES = [...FIRST_HOP_NAMES, 'dlq.error.type', 'dlq.attempts']

/** Makes a function, for `onDecodeError` or a `catch`, that sends the record to another topic in the same trace. */
export function deadLetter(
  sender: DeadLetterSender,
  topic: string | ((record: KafkaRecord) => string),
): (error: unknown, record: KafkaRecord) => Promise<void> {
  check('sender', sender, withMethods('send'))
  check('topic', topic, either(aName, aFunction))
  return async (error, record) => {
    check('record', record, aRecord)
    const destination = typeof topic === 'string' ? topic : topic(record)
    check('the dead-letter topic', destination, aName)
    const headers = {
      ...copyHeaders(inSameTrace(record, destination), ALL_NAMES),
      ...firstHop(record),
      'dlq.error.type': describeFailure(error, false).type,
      'dlq.attempts': String(attemptsSoFar(record) + 1),
    }
    const { key = null, value = null } = record.message
    await sender.send({ topic: destination, messages: [{ key, value, headers }] })
    markOutcome(record, 'dead-lettered')
  }
}

/** Outside the record's span, its own trace headers are what keeps it in its trace. */
function inSameTrace(record: KafkaRecord, destination: string): KafkaRecord['message']['headers'] {
  const { headers } = record.message
  const scope = toScope(activeContext())
  const settings = scope.delivery?.settings
  if (settings === undefined) return headers
  const writer = new HeaderWriter(settings)
  if (!shouldInject(settings, destination)) return writer.stamped(headers, undefined)
  return isHandling(scope.delivery, record) ? writer.carrying(headers, scope) : headers
}

function firstHop({ topic, partition, message }: KafkaRecord): Record<string, string> {
  const values = headerText(message.headers, 'dlq.topic')
    ? FIRST_HOP_NAMES.map((name) => headerText(message.headers, name))
    : [topic, partition, message.offset, timestampOf(message)]
  const entries = FIRST_HOP_NAMES.map((name, index) => [name, values[index]?.toString()])
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
}

function attemptsSoFar({ message }: KafkaRecord): number {
  const text = headerText(message.headers, 'dlq.attempts') ?? ''
  return /^\d{1,15}$/.test(text) ? Number(text) : 0
}
