// For a record that the application brings to one of our functions: which client it is of, and its handling there.
import type { ConsumedRecord } from '../payloads/record'
import { shared } from '../support/shared'
import { BatchHandling } from './batch-handling'
import type { RecordContext } from './context'
import { counted } from './handling'
import type { Handling } from './handling'
import type { TraceOptions } from './options'
import type { Partition } from './partition'
import { RecordHandling } from './record-handling'
import { DEFAULT_CLIENT, TracedClient } from './traced-client'

/** By the client's own message, the consumer that has handed it to the application with no handling. */
export const handedOut = shared('handed-out', () => new WeakMap<object, TracedClient>())

/** The running handler answers for a copy of its own message. */
function countedUnder(record: ConsumedRecord, running: Handling | undefined): TracedClient | undefined {
  return counted.get(record.message) ?? [running, running?.outer].find((handling) => handling?.has(record))?.client
}

/** The traced consumer that delivered the record. */
export function consumerOf(record: ConsumedRecord, running: Handling | undefined): TracedClient | undefined {
  const client = handedOut.get(record.message) ?? countedUnder(record, running)
  return client?.health && client
}

let ofLastGroup = DEFAULT_CLIENT

/** The client whose options a record inherits: that of the running handler, or else its own consumer. */
export function clientOf(record: ConsumedRecord, running: Handling | undefined): TracedClient {
  const consumer = consumerOf(record, running)
  const isOthers = consumer !== undefined && consumer.identity !== running?.client.identity
  const known = isOthers ? consumer : running?.client
  const { groupId } = record
  if (known !== undefined || groupId === undefined) return (known ?? DEFAULT_CLIENT).refresh()
  if (ofLastGroup.identity.groupId !== groupId) ofLastGroup = new TracedClient({ groupId })
  return ofLastGroup.refresh()
}

export function handleRecord(record: ConsumedRecord, caller: RecordContext, options?: TraceOptions): RecordHandling {
  const running = caller.handling
  const client = clientOf(record, running).withOptions(options)
  const partition = client.partitions.of(record.topic, record.partition)
  const isOwn = consumerOf(record, running) !== undefined
  const times = isOwn ? partition.position.deliveriesOf(Number(record.offset)) : 1
  const handling = new RecordHandling(client, partition, record, times, caller, countedUnder(record, running))
  return isOwn ? handling.hold([partition]) : handling
}

/** The records may be of several topics. */
export function handleBatch(
  client: TracedClient,
  records: readonly ConsumedRecord[],
  caller?: RecordContext,
): BatchHandling {
  const running = caller?.handling
  const [first] = records
  const topic = records.every((record) => record.topic === first?.topic) ? first?.topic : undefined
  const isOnePartition = topic !== undefined && records.every((record) => record.partition === first?.partition)
  const common = client.partitions.of(topic, isOnePartition ? first?.partition : undefined)
  const held = new Set<Partition>()
  for (const record of records) {
    const isOwn = consumerOf(record, running)?.identity === client.identity
    if (isOwn) held.add(client.partitions.of(record.topic, record.partition))
  }
  const times = [...held][0]?.position.deliveriesOf(Number(first!.offset)) ?? 1
  return new BatchHandling(client, common, records, times, caller, (record) => countedUnder(record, running)).hold([
    ...held,
  ])
}
