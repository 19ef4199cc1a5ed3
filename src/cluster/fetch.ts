import type { Broker } from 'kafkajs'
import type { TopicPartition } from '../payloads/record'
import type { Buffer } from '../support/globals'
import { retriable } from './connection'
import type { Connection } from './connection'
import { batchesIn, committedOnly } from './record-batches'
import type { AbortedTransaction, RecordBatch } from './record-batches'
import { groupByLeader, groupByTopic, leader } from './topics'
import { withDecoder } from './wire'
import type { WireReader } from './wire'

const MIB = 1024 * 1024
/** For all brokers together. A broker always sends one whole batch, however large. */
const ROUND_BYTES = 4 * MIB
/** A broker that has records answers at once. Before Kafka 3.8 this is also the deadline of a read from tiered storage. */
const REMOTE_READ_MILLIS = 5000
const OFFSET_OUT_OF_RANGE = 1
const TOPIC_AUTHORIZATION_FAILED = 29

export interface Wanted extends TopicPartition {
  readonly from: bigint
}

/** What a broker had from the offset that was asked for. */
export interface Fetched {
  /** With markers and aborted records. */
  readonly all: RecordBatch[]
  readonly committed: RecordBatch[]
  /** Past the offset that was asked for. */
  readonly next: bigint
}

/** The partition no longer has the offset, or may not be read. */
export type Refusal = 'out-of-range' | 'denied'

export interface FetchOptions {
  /** How long a broker may wait for new records. Without it, having none is a failure that is tried again. */
  waitMillis?: number | undefined
  partitionBytes?: number
  /** Up to the high watermark, with open and aborted transactions and their markers. */
  uncommitted?: boolean | undefined
}

interface PartitionAnswer extends TopicPartition {
  errorCode: number
  aborted: AbortedTransaction[]
  records: Buffer
}

/** One request to each leader, side by side. A partition for which there was no room or no data is left out. */
export function fetchRound<W extends Wanted>(
  connection: Connection,
  wanted: readonly W[],
  options: FetchOptions = {},
): Promise<Map<W, Fetched | Refusal>> {
  const { topic, partition, from } = wanted[0]!
  return connection.retrying(`fetch partition ${partition} at offset ${from} for topic ${topic}`, async () => {
    const leaders = [...groupByLeader(connection, wanted)]
    const maxBytes = Math.max(MIB, Math.floor(ROUND_BYTES / leaders.length))
    const requests = leaders.map(async ([nodeId, own]) =>
      fetchFrom(await leader(connection, nodeId, own), own, maxBytes, options),
    )
    const round = new Map((await Promise.all(requests)).flat())
    if (round.size === 0 && options.waitMillis === undefined) throw retriable('the broker sends no data')
    return round
  })
}

async function fetchFrom<W extends Wanted>(
  broker: Broker,
  wanted: W[],
  maxBytes: number,
  { waitMillis = REMOTE_READ_MILLIS, partitionBytes = MIB, uncommitted }: FetchOptions,
): Promise<[W, Fetched | Refusal][]> {
  const topics = groupByTopic(wanted).map(([topic, own]) => ({
    topic,
    partitions: own.map(({ partition, from }) => ({ partition, fetchOffset: String(from), maxBytes: partitionBytes })),
  }))
  const request = { isolationLevel: uncommitted ? 0 : 1, maxWaitTime: waitMillis, maxBytes, topics }
  const { answers } = (await withDecoder(broker, decodeFetch).fetch(request)) as { answers: PartitionAnswer[] }
  const byName = new Map(wanted.map((one) => [`${one.partition} ${one.topic}`, one]))
  return answers.flatMap(({ topic, partition, errorCode, aborted, records }): [W, Fetched | Refusal][] => {
    const own = byName.get(`${partition} ${topic}`)!
    if (errorCode === OFFSET_OUT_OF_RANGE) return [[own, 'out-of-range']]
    if (errorCode === TOPIC_AUTHORIZATION_FAILED) return [[own, 'denied']]
    if (errorCode !== 0) throw retriable(`the broker answers with error ${errorCode} for partition ${partition}`)
    const all = batchesIn(records)
    const next = all.at(-1)?.nextOffset ?? 0n
    return next > own.from ? [[own, { all, committed: committedOnly(all, aborted), next }]] : []
  })
}

/** Versions 4 to 11. kafkajs's own decoder inflates the whole answer at once, and hides batches that have no record. */
function decodeFetch(
  reader: WireReader,
  version: number,
): { clientSideThrottleTime: number; answers: PartitionAnswer[] } {
  if (version < 4) throw new Error('Reading needs a broker of version 0.11 or later')
  const throttleTime = reader.int32()
  if (version >= 7) reader.bytes(2 + 4)
  const answers = reader.list(() => {
    const topic = reader.text()
    return reader.list(() => {
      const [partition, errorCode] = [reader.int32(), reader.int16()]
      // The high watermark, the last stable offset, and from version 5 on the log's start.
      reader.bytes(version >= 5 ? 24 : 16)
      const aborted = reader.list(() => ({ producerId: reader.int64(), firstOffset: reader.int64() }))
      if (version >= 11) reader.int32()
      return { topic, partition, errorCode, aborted, records: reader.bytes(reader.int32()) }
    })
  })
  // Before version 8 the broker has waited by itself.
  return { clientSideThrottleTime: version >= 8 ? throttleTime : 0, answers: answers.flat() }
}
