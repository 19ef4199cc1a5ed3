import type { Broker } from 'kafkajs'
import type { KafkaMessage } from '../../model/record'
import { retriable } from './connection'
import type { Connection } from './connection'
import { endOfEmptyBatches, withRawResponse } from './empty-batches'

const PAGE_BYTES = 1024 * 1024
const READ_COMMITTED = 1

interface FetchedMessage extends KafkaMessage {
  isControlRecord?: boolean
  batchContext?: { firstOffset: string; lastOffsetDelta: number; producerId: string; inTransaction: boolean }
}

export interface FetchedPartition {
  messages: FetchedMessage[]
  abortedTransactions?: { producerId: string; firstOffset: string }[]
  lastStartOffset?: string
  preferredReadReplica?: number
}

export interface FetchResponse {
  sessionId?: number
  responses: { topicName: string; partitions: FetchedPartition[] }[]
}

export interface Page {
  /** Committed records at or after the offset asked for. */
  messages: KafkaMessage[]
  /** Always past the offset asked for. */
  next: bigint
}

/** Fetches from an offset below the partition's end. Undefined when the partition no longer has that offset. */
export function fetchPage(connection: Connection, partition: number, offset: bigint): Promise<Page | undefined> {
  const { cluster, topic } = connection
  return connection.retrying(`fetch partition ${partition} at offset ${offset}`, async () => {
    const [nodeId] = Object.keys(cluster.findLeaderForPartitions(topic, [partition]))
    if (nodeId === undefined) throw retriable('the partition has no leader')
    const broker = await cluster.findBroker({ nodeId })
    try {
      return await fetchFrom(broker, topic, partition, offset)
    } catch (error) {
      if ((error as Error).name === 'KafkaJSOffsetOutOfRange') return undefined
      throw error
    }
  })
}

async function fetchFrom(broker: Broker, topic: string, partition: number, offset: bigint): Promise<Page> {
  let raw: Buffer | undefined
  const response: FetchResponse = await withRawResponse(broker, (bytes) => (raw = bytes)).fetch({
    isolationLevel: READ_COMMITTED,
    maxWaitTime: 500,
    topics: [{ topic, partitions: [{ partition, fetchOffset: String(offset), maxBytes: PAGE_BYTES }] }],
  })
  const fetched = response.responses[0]?.partitions[0]
  if (fetched === undefined) throw retriable('the broker sent no partition')
  let next = afterLastBatch(fetched.messages)
  if (next <= offset) next = endOfEmptyBatches(raw, response)
  if (next <= offset) throw retriable('the broker sends no data')
  return { messages: committed(fetched).filter((message) => BigInt(message.offset) >= offset), next }
}

/** Compaction keeps a batch's last offset when it removes the last record. */
function afterLastBatch(messages: FetchedMessage[]): bigint {
  const last = messages.at(-1)
  if (last?.batchContext === undefined) return BigInt(last?.offset ?? -1) + 1n
  return BigInt(last.batchContext.firstOffset) + BigInt(last.batchContext.lastOffsetDelta) + 1n
}

/** Without transaction markers and aborted records. A producer's records are aborted up to its next abort marker. */
function committed({ messages, abortedTransactions }: FetchedPartition): KafkaMessage[] {
  const upcoming = (abortedTransactions ?? []).toSorted((a, b) => Number(BigInt(b.firstOffset) - BigInt(a.firstOffset)))
  const aborting = new Set<string>()
  return messages.filter(({ offset, key, isControlRecord, batchContext }) => {
    if (!batchContext?.inTransaction) return !isControlRecord
    while (upcoming.length > 0 && BigInt(upcoming.at(-1)!.firstOffset) <= BigInt(offset)) {
      aborting.add(upcoming.pop()!.producerId)
    }
    if (!isControlRecord) return !aborting.has(batchContext.producerId)
    if (key?.readInt16BE(2) === 0) aborting.delete(batchContext.producerId)
    return false
  })
}
