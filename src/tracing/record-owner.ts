// For a record that the application brings to one of our functions: which client it is of, and its handling there.
import type { ConsumedRecord } from '../payloads/record'
import { shared } from '../support/shared'
import { BatchHandling } from './batch-handling'
import type { BatchSource } from './batch-handling'
import { activeHandling, activeRecordContext } from './context'
import type { RecordContext } from './context'
import type { Ending } from './ending'
import type { Failure } from './failure'
import { counted } from './handling'
import type { Handling } from './handling'
import type { TraceOptions } from './options'
import type { Partition } from './partition'
import { RecordHandling, reportContextProblem } from './record-handling'
import { DEFAULT_CLIENT, TracedClient } from './traced-client'

/** By the client's own message, the consumer that has handed it to the application with no handling. */
export const handedOut = shared('handed-out', () => new WeakMap<object, TracedClient>())

/** The running handler answers for a copy of its own message. */
function countedUnder(record: ConsumedRecord, running: Handling | undefined): TracedClient | undefined {
  const known = counted.get(counted.has(record.message) ? record.message : (record.lot ?? record.message))
  return known ?? (running?.find(record) ?? running?.outer?.find(record))?.client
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

/** The record's handling, if one is open: the running one, that of its batch, or one that its consumer has in hand. */
export function openHandlingOf(record: ConsumedRecord): RecordHandling | undefined {
  const running = activeHandling()
  const consumer = consumerOf(record, running)
  const found = running?.find(record) ?? running?.outer?.find(record)
  // Two groups may have the same record in hand.
  if (consumer === undefined || found?.client.identity === consumer.identity) return found
  for (const handling of consumer.partitions.of(record.topic, record.partition).open.keys()) {
    const own = handling.find(record)
    if (own !== undefined) return own
  }
  return undefined
}

/** Work on the record in its one span: that which is open, or else a new one. `end` ends this piece of work. */
export function workOn(
  record: ConsumedRecord,
  options: TraceOptions | undefined,
): { handling: RecordHandling } & Ending {
  const open = openHandlingOf(record)
  if (open === undefined) {
    const handling = handleRecord(record, activeRecordContext(), options)
    return { handling, end: (failure) => handling.end(failure) }
  }
  // A span that has started can follow these options only in what it gets at its end, and in what is sent under it.
  const before = open.client
  open.client = before.withOptions(options)
  reportContextProblem(open.client, open.extracted, record, before)
  open.enter()
  function end(failure?: Failure): void {
    if (failure === undefined) before.health?.noteSuccess(open!, open!.partition)
    open!.leave(failure)
  }
  return { handling: open, end }
}

export function handleRecord(
  record: ConsumedRecord,
  caller: RecordContext | undefined,
  options?: TraceOptions,
): RecordHandling {
  const running = caller?.handling
  const client = clientOf(record, running).withOptions(options)
  const partition = client.partitions.of(record.topic, record.partition)
  const isOwn = consumerOf(record, running) !== undefined
  const before = countedUnder(record, running)
  const offset = Number(record.offset)
  const times = !isOwn
    ? 1
    : before
      ? partition.position.deliveriesOf(offset)
      : client.health!.countDelivery(partition, offset)
  if (before === undefined) counted.set(record.message, client)
  const handling = new RecordHandling(client, partition, record, times, caller, before)
  return isOwn ? handling.hold([partition]) : handling
}

/** The records may be of several topics. */
export function handleBatch(
  client: TracedClient,
  records: readonly ConsumedRecord[],
  source: Pick<BatchSource, 'caller' | 'messages'>,
): BatchHandling {
  const running = source.caller?.handling
  const [first] = records
  const topic = records.every((record) => record.topic === first?.topic) ? first?.topic : undefined
  const isOnePartition = topic !== undefined && records.every((record) => record.partition === first?.partition)
  const common = client.partitions.of(topic, isOnePartition ? first?.partition : undefined)
  const held = new Set<Partition>()
  for (const record of records) {
    const isOwn = consumerOf(record, running)?.identity === client.identity
    if (isOwn) held.add(client.partitions.of(record.topic, record.partition))
  }
  const batch = new BatchHandling(client, common, records, {
    ...source,
    countedUnder: (record) => countedUnder(record, running),
  })
  return batch.hold([...held])
}
