import { Buffer } from '../support/globals'
import { isTextOrBytes } from '../support/values'
import type { IncomingHeaders } from '../payloads/record'

/** What Kafka's format spends on a record's lengths, offset and time, and on a header's lengths, at the most. */
const [RECORD_OVERHEAD, HEADER_OVERHEAD] = [16, 4]

/** Leaves out a key or a value that a serializer has yet to turn into bytes. */
export function sizeOfRecord(key: unknown, value: unknown, headers: IncomingHeaders | undefined): number {
  let size = RECORD_OVERHEAD + sizeOf(key) + sizeOf(value)
  for (const name in headers) {
    const entry = headers[name]
    if (!Array.isArray(entry)) size += HEADER_OVERHEAD + name.length + sizeOf(entry)
    else for (const each of entry) size += HEADER_OVERHEAD + name.length + sizeOf(each)
  }
  return size
}

function sizeOf(data: unknown): number {
  return isTextOrBytes(data) ? Buffer.byteLength(data) : 0
}
