// How large a record is with trace headers and without, against the limits of brokers and of librdkafka.
import type { IncomingHeaders, OutgoingHeaders } from '../../../payloads/record'
import { Buffer } from '../../../support/globals'
import { warnOnce } from '../../../support/report'
import { isTextOrBytes } from '../../../support/values'
import { untracedHeaders } from '../../headers/write'
import type { OutgoingRecord, Send } from '../../send'

/** What Kafka's format spends on a record's lengths, offset and time, and on a header's lengths, at the most. */
const [RECORD_OVERHEAD, HEADER_OVERHEAD] = [16, 4]
const TRACEPARENT_BYTES = 70
/** What librdkafka counts for a record besides its bytes. */
const LIBRDKAFKA_OVERHEAD = 36

/** About how many bytes the record takes in a batch. A key or a value that a serializer has yet to write is left out. */
export function sizeOf(send: Send, record: OutgoingRecord, isTraced: boolean): number {
  const { message, traceHeaders: trace } = record
  const bare = RECORD_OVERHEAD + lengthOf(message.key) + lengthOf(message.value)
  if (!isTraced) return bare + sizeOfHeaders(message.headers)
  const { pipeline, lineage } = send.client.options
  const isPlain = trace !== undefined && !(trace.tracestate ?? trace.others ?? trace.entries) && !pipeline && !lineage
  if (!isPlain || message.headers?.traceparent !== undefined) return bare + sizeOfHeaders(send.headersOf(record))
  return bare + sizeOfHeaders(message.headers) + TRACEPARENT_BYTES
}

/** The headers to send, but with no trace headers where they would take the record past librdkafka's `limit`. */
export function headersWithin(
  limit: number,
  send: Send,
  record: OutgoingRecord,
  own = record.message.headers,
): OutgoingHeaders {
  const headers = send.headersOf(record, own)
  const room = limit - LIBRDKAFKA_OVERHEAD - lengthOf(record.message.key) - lengthOf(record.message.value)
  if (room < 0 || sizeOfHeaders(headers) <= room) return headers
  warnOfNoRoom(record.topic)
  return untracedHeaders(send.client, own, record.plan)
}

export function warnOfNoRoom(topic: string): void {
  warnOnce(
    `no room ${topic}`,
    () =>
      `a send to ${JSON.stringify(topic)} had no room for trace headers under the size limit, and went without them.`,
  )
}

function sizeOfHeaders(headers: IncomingHeaders | undefined): number {
  let size = 0
  for (const name in headers) {
    const entry = headers[name]
    if (!Array.isArray(entry)) size += HEADER_OVERHEAD + name.length + lengthOf(entry)
    else for (const each of entry) size += HEADER_OVERHEAD + name.length + lengthOf(each)
  }
  return size
}

function lengthOf(data: unknown): number {
  return isTextOrBytes(data) ? Buffer.byteLength(data) : 0
}
