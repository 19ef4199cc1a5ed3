import type { IncomingHeaders, KafkaRecord, TimestampType } from '../record'
import { aName, check } from '../../support/validate'
import { addHeader, isObject } from '../../support/values'
import { bytesFrom } from './byte-lists'

export interface LambdaRecord {
  topic: string
  partition: number | string
  offset: number | string
  timestamp?: number
  timestampType?: string
  key?: string | null
  value?: string | null
  headers?: readonly Record<string, readonly number[] | null>[] | null
}

/** What AWS Lambda passes for an MSK or a self-managed Kafka trigger. */
export interface LambdaKafkaEvent {
  records: Record<string, readonly LambdaRecord[]>
}

const TIMESTAMP_TYPES: Record<string, TimestampType> = {
  CREATE_TIME: 'CreateTime',
  LOG_APPEND_TIME: 'LogAppendTime',
  NO_TIMESTAMP_TYPE: 'NoTimestampType',
}

/** The event's records, partition by partition and in order. EventBridge Pipes passes the same records as a bare array. */
export function fromLambda(event: LambdaKafkaEvent | readonly LambdaRecord[]): KafkaRecord[] {
  if (isList(event)) return event.map((record, index) => toRecord(record, `event[${index}]`))
  check('event.records', event?.records, {
    expected: 'an object of record lists, as in an MSK or self-managed Kafka event',
    accepts: (value) => isObject(value) && Object.values(value).every(Array.isArray),
  })
  return Object.entries(event.records).flatMap(([name, records]) =>
    records.map((record, index) => toRecord(record, `event.records[${JSON.stringify(name)}][${index}]`)),
  )
}

function isList(event: unknown): event is readonly LambdaRecord[] {
  return Array.isArray(event)
}

function toRecord(record: LambdaRecord, path: string): KafkaRecord {
  check(`${path}.topic`, record?.topic, aName)
  const { topic, partition, offset, timestamp, timestampType = '' } = record
  return {
    topic,
    partition: Number(partition),
    message: {
      key: fromBase64(record.key, `${path}.key`),
      value: fromBase64(record.value, `${path}.value`),
      headers: headersOf(record, path),
      offset: String(offset),
      timestamp: timestamp?.toString(),
      timestampType: TIMESTAMP_TYPES[timestampType],
    },
  }
}

/** `Buffer.from` skips what is not base64, and would hand over other bytes without a word. */
function fromBase64(text: unknown, path: string): Buffer | null {
  if (text === null || text === undefined) return null
  if (typeof text === 'string' && /^[A-Za-z0-9+/]*={0,2}$/.test(text)) return Buffer.from(text, 'base64')
  throw new TypeError(`kafka-otel: ${path} is not base64`)
}

function headersOf({ headers }: LambdaRecord, path: string): IncomingHeaders {
  const byName = {}
  for (const [name, numbers] of (headers ?? []).flatMap((header) => Object.entries(header))) {
    const value = numbers === null ? null : bytesFrom(numbers)
    if (value === undefined) throw new TypeError(`kafka-otel: a value in ${path}.headers is not a list of bytes`)
    addHeader(byName, name, value)
  }
  return byName
}
