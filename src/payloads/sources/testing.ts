import type { IncomingHeaders, KafkaMessage, KafkaRecord, OutgoingHeaders } from '../record'
import { bytesOf } from '../decoders/exact-json'
import { aName, anObject, checkOptions } from '../../support/validate'
import type { Rule } from '../../support/validate'

export type { IncomingHeaders, KafkaRecord }

export interface TestRecordOptions {
  /** Default: `'test'`. */
  topic?: string
  partition?: number
  offset?: number | bigint | string
  /** Default: now. */
  timestamp?: number | Date
  /** Text and bytes stay as they are, null is null, and anything else becomes JSON. */
  key?: unknown
  value?: unknown
  headers?: IncomingHeaders
}

/** It fits a handler that is typed with kafkajs's `EachMessageHandler`. */
export interface TestRecord extends Required<Omit<KafkaRecord, 'source'>> {
  message: KafkaMessage & { timestamp: string; attributes: number; headers: OutgoingHeaders }
}

const anything: Rule = { expected: 'anything', accepts: () => true }
const aWholeNumber: Rule = { expected: 'a whole number from 0', accepts: (value) => /^\d+$/.test(String(value)) }
const aTime: Rule = {
  expected: 'a Date or epoch milliseconds',
  accepts: (value) => aWholeNumber.accepts(Number(value)),
}

/** A record as kafkajs delivers it to `eachMessage`, for a handler's unit tests. */
export function testRecord(options?: TestRecordOptions): TestRecord {
  checkOptions(options, {
    topic: aName,
    partition: aWholeNumber,
    offset: aWholeNumber,
    timestamp: aTime,
    key: anything,
    value: anything,
    headers: anObject,
  })
  const { topic = 'test', partition = 0, offset = 0, timestamp = Date.now(), key, value, headers = {} } = options ?? {}
  const delivered = Object.entries(headers).map(([name, entry]) => [
    name,
    Array.isArray(entry) ? entry.map(bytesOf) : bytesOf(entry),
  ])
  return {
    topic,
    partition: Number(partition),
    message: {
      key: bytesOf(key),
      value: bytesOf(value),
      offset: String(offset),
      timestamp: String(Number(timestamp)),
      attributes: 0,
      headers: Object.fromEntries(delivered),
    },
    heartbeat: async () => {},
    pause: () => () => {},
  }
}
