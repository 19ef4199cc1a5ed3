import type { IncomingHeaders, OutgoingMessage } from '../model/record'
import { Buffer } from '../support/globals'
import { warnOnce } from '../support/report'
import { isTextOrBytes } from '../support/values'

/** Trace headers can push a send over the broker's limit: the one way in which tracing changes a result. */
export function warnOfAddedBytes(
  records: readonly { topic: string; message: OutgoingMessage }[],
  headersAt: (index: number) => IncomingHeaders,
): void {
  const added = records.reduce((sum, { message }, index) => sum + sizeOf(headersAt(index)) - sizeOf(message.headers), 0)
  if (added <= 0) return
  const topics = JSON.stringify([...new Set(records.map(({ topic }) => topic))]).slice(1, -1)
  warnOnce(
    `too large ${topics}`,
    () =>
      `a send to ${topics} was refused as too large. Trace headers added ${added} bytes to its ${records.length} ` +
      `record${records.length === 1 ? '' : 's'}. If it fits without them, send fewer records at a time, turn on ` +
      "compression, raise the topic's max.message.bytes, or leave the topic out with shouldInject.",
  )
}

/** As in Kafka's record format, where each name and each value follows its length as a zigzag varint. */
function sizeOf(headers: IncomingHeaders | undefined): number {
  const withLength = (value: string | Uint8Array): number => {
    const bytes = Buffer.byteLength(value)
    return bytes + Math.max(1, Math.ceil(Math.log2(2 * bytes + 1) / 7))
  }
  let size = 0
  for (const [name, entry] of Object.entries(headers ?? {})) {
    for (const value of [entry].flat()) if (isTextOrBytes(value)) size += withLength(name) + withLength(value)
  }
  return size
}
