// Writes records exactly as they are given. kafkajs's producer refuses a null header and regroups repeated ones.
import { Partitioners } from 'kafkajs'
import type { Broker } from 'kafkajs'
import { keyOf } from '../payloads/record'
import type { TopicPartition } from '../payloads/record'
import type { Connection } from './connection'
import { groupByLeader, leader } from './topics'
import { withBody } from './wire'

export interface RawRecord {
  key: Buffer | null
  value: Buffer | null
  headers: [name: Buffer, value: Buffer | null][]
}

interface Encoder {
  size(): number
  writeInt8(value: number): Encoder
  writeInt16(value: number): Encoder
  writeInt32(value: number): Encoder
  writeVarInt(value: number): Encoder
  writeVarIntBytes(value: Buffer | null): Encoder
  writeString(value: string | null): Encoder
  writeEncoder(value: Encoder): Encoder
}

const Encoder: new () => Encoder = require('kafkajs/src/protocol/encoder')
const { RecordBatch }: { RecordBatch(batch: object): Promise<Encoder> } = require('kafkajs/src/protocol/recordBatch/v0')

const ALL_REPLICAS = -1
const TIMEOUT_MILLIS = 20_000
const GZIP = 1
const TOO_LARGE = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE)$/
const INVALID = /^(INVALID_RECORD|CORRUPT_MESSAGE)$/

const javaPartitioner = Partitioners.JavaCompatiblePartitioner()

/** Where Java's producer puts the key. */
export function partitionOfKey({ cluster }: Connection, topic: string, key: Buffer): number {
  const partitionMetadata = cluster.findTopicPartitionMetadata(topic)
  return javaPartitioner({ topic, partitionMetadata, message: { key, value: null } })
}

interface ProducerId {
  producerId: string
  producerEpoch: number
}

/** An idempotent producer: a leader knows a batch that is tried again by its sequence number, and keeps it once. */
export class Appender {
  private id: Promise<ProducerId> | undefined
  private readonly sequences = new Map<string, number>()

  constructor(private readonly connection: Connection) {}

  /** Appends the records in order, stamped with the present time. A partition takes one call at a time. */
  async append<R extends RawRecord>(
    place: TopicPartition,
    records: R[],
    onResult: (records: R[], refusal?: Error) => void,
    compression = 0,
  ): Promise<void> {
    const { connection } = this
    const what = `write to topic ${place.topic}`
    const { producerId, producerEpoch } = await (this.id ??= connection.retrying(what, () => newId(connection)))
    const firstSequence = this.sequences.get(keyOf(place)) ?? 0
    try {
      const fields = { producerId, producerEpoch, firstSequence, compression }
      await connection.retrying(what, () => send(connection, place, records, fields))
    } catch (error) {
      const { type = '' } = error as { type?: string }
      if (!TOO_LARGE.test(type) && !INVALID.test(type)) throw error
      if (records.length > 1) {
        const half = records.length >> 1
        for (const some of [records.slice(0, half), records.slice(half)]) await this.append(place, some, onResult)
      } else if (compression === 0 && TOO_LARGE.test(type)) await this.append(place, records, onResult, GZIP)
      else onResult(records, error as Error)
      return
    }
    this.sequences.set(keyOf(place), firstSequence + records.length)
    onResult(records)
  }
}

async function newId(connection: Connection): Promise<ProducerId> {
  const broker = (await connection.anyBroker()) as Broker & { initProducerId(request: object): Promise<ProducerId> }
  return broker.initProducerId({ transactionalId: null, transactionTimeout: TIMEOUT_MILLIS })
}

async function send(
  connection: Connection,
  place: TopicPartition,
  records: RawRecord[],
  fields: object,
): Promise<void> {
  const now = Date.now()
  const batch = await RecordBatch({
    ...fields,
    records: records.map(encode),
    firstTimestamp: now,
    maxTimestamp: now,
    lastOffsetDelta: records.length - 1,
  })
  // The same in versions 3 to 8: no transaction, and then one topic with one partition.
  const body = new Encoder().writeString(null).writeInt16(ALL_REPLICAS).writeInt32(TIMEOUT_MILLIS)
  body.writeInt32(1).writeString(place.topic).writeInt32(1).writeInt32(place.partition)
  body.writeInt32(batch.size()).writeEncoder(batch)
  const [nodeId] = groupByLeader(connection, [place]).keys()
  await withBody(await leader(connection, nodeId!, [place]), body).produce({ topicData: [], acks: ALL_REPLICAS })
}

function encode({ key, value, headers }: RawRecord, index: number): Encoder {
  // No attributes, and the batch's own time.
  const body = new Encoder().writeInt8(0).writeVarInt(0).writeVarInt(index)
  body.writeVarIntBytes(key).writeVarIntBytes(value).writeVarInt(headers.length)
  for (const [name, bytes] of headers) body.writeVarIntBytes(name).writeVarIntBytes(bytes)
  return new Encoder().writeVarInt(body.size()).writeEncoder(body)
}
