import { failureOf } from '../clients/failure'
import { consumedRecord } from '../clients/kafkajs/records'
import { activeRecordContext, isHandling } from '../context/active'
import type { ConsumedRecord, IncomingHeaders, KafkaRecord, OutgoingHeaders } from '../model/record'
import { shouldInject } from '../operations/hooks'
import { markOutcome } from '../operations/process-record'
import { planHeaders } from '../propagation/header-plan'
import { HeaderWriter } from '../propagation/header-writer'
import { copyHeaders, headerText } from '../propagation/headers'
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
  return async (error, given) => {
    check('record', given, aRecord)
    const record = consumedRecord(given)
    const destination = typeof topic === 'string' ? topic : topic(given)
    check('the dead-letter topic', destination, aName)
    const headers = {
      ...copyHeaders(inSameTrace(record, destination), ALL_NAMES),
      ...firstHop(record),
      'dlq.error.type': failureOf(error).type,
      'dlq.attempts': String(attemptsSoFar(record) + 1),
    }
    const { key = null, value = null } = record
    await sender.send({ topic: destination, messages: [{ key, value, headers }] })
    markOutcome(record, 'dead-lettered')
  }
}

/** Outside the record's span, its own trace headers are what keeps it in its trace. */
function inSameTrace(record: ConsumedRecord, destination: string): IncomingHeaders | undefined {
  const { headers } = record
  const active = activeRecordContext()
  const { delivery } = active
  if (delivery === undefined) return headers
  const injects = shouldInject(delivery.options, destination)
  if (injects && !isHandling(delivery, record) && delivery.batch?.linkedOnly === undefined) return headers
  const options = { ...delivery.options, existingContext: 'replace' as const }
  return new HeaderWriter(options).passOn(
    headers,
    planHeaders(headers, active, options, { injects, hasOwnSpan: false }),
    active,
  )
}

function firstHop({ topic, partition, offset, timestamp, headers }: ConsumedRecord): Record<string, string> {
  const values = headerText(headers, 'dlq.topic')
    ? FIRST_HOP_NAMES.map((name) => headerText(headers, name))
    : [topic, partition, offset, timestamp]
  const entries = FIRST_HOP_NAMES.map((name, index) => [name, values[index]?.toString()])
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
}

function attemptsSoFar({ headers }: ConsumedRecord): number {
  const text = headerText(headers, 'dlq.attempts') ?? ''
  return /^\d{1,15}$/.test(text) ? Number(text) : 0
}
