// Compaction can leave batches with no record in them. kafkajs decodes those to nothing, just as it does an answer with
// no data, so only the response's bytes tell whether it is safe to move on, and how far.
import type { Broker } from 'kafkajs'
import type { FetchResponse } from './fetch'

interface ProtocolRequest {
  response: { decode(raw: Buffer): unknown }
}

type RequestLookup = (...api: unknown[]) => (parameters: unknown) => ProtocolRequest

const BATCH_LENGTH_AT = 8
const BATCH_PREFIX_BYTES = 12
const LAST_OFFSET_DELTA_AT = 23

/** A view of `broker` that shows each response to `observe` before decoding it. The broker itself is unchanged. */
export function withRawResponse(broker: Broker, observe: (raw: Buffer) => void): Broker {
  const lookupRequest: RequestLookup =
    (...api) =>
    (parameters) => {
      const request = (broker as Broker & { lookupRequest: RequestLookup }).lookupRequest(...api)(parameters)
      const decode = (raw: Buffer): unknown => (observe(raw), request.response.decode(raw))
      return { ...request, response: { ...request.response, decode } }
    }
  return Object.create(broker, { lookupRequest: { value: lookupRequest } })
}

/** The offset after the last whole batch in the answer to a fetch of one partition, or 0 when there is none. */
export function endOfEmptyBatches(raw: Buffer | undefined, response: FetchResponse): bigint {
  let at = bytesBeforeBatches(response)
  if (raw === undefined || Math.max(0, raw.readInt32BE(at - 4)) !== raw.length - at) {
    throw new Error('The fetch response has a layout that this reader does not know')
  }
  let end = 0n
  while (at + BATCH_PREFIX_BYTES <= raw.length) {
    const next = at + BATCH_PREFIX_BYTES + raw.readInt32BE(at + BATCH_LENGTH_AT)
    if (next > raw.length) break
    end = raw.readBigInt64BE(at) + BigInt(raw.readInt32BE(at + LAST_OFFSET_DELTA_AT)) + 1n
    at = next
  }
  return end
}

/** For Fetch versions 4 to 11, told apart by the fields that they have. */
function bytesBeforeBatches({ sessionId, responses }: FetchResponse): number {
  const { topicName, partitions } = responses[0]!
  const { lastStartOffset, abortedTransactions, preferredReadReplica } = partitions[0]!
  const throttleAndSession = sessionId === undefined ? 4 : 10
  const topic = 4 + 2 + Buffer.byteLength(topicName)
  const partitionAndOffsets = 4 + 4 + 2 + 8 + 8 + (lastStartOffset === undefined ? 0 : 8)
  const aborted = 4 + 16 * (abortedTransactions?.length ?? 0)
  const replicaAndSize = preferredReadReplica === undefined ? 4 : 8
  return throttleAndSession + topic + partitionAndOffsets + aborted + replicaAndSize
}
