// What a replay remembers of its copies, and how it writes them, with no broker.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Copies } from '../../dist/cli/letters/copies.js'
import { Appender } from '../../dist/cluster/produce.js'
import { RecordBatch } from '../../dist/cluster/record-batches.js'
import { RecordWalker } from '../../dist/reader/record-walker.js'

const NOW = Date.now()
const ORDERS = { topic: 'orders', partition: 0 }
const letterAt = (offset, timestamp) => ({ offset, timestamp, stretch: { topic: 'dlq', partition: 0 } })

/** The body of the request that appends one record with these headers. */
async function requestFor(headers) {
  let body
  const broker = {
    initProducerId: async () => ({ producerId: '1', producerEpoch: 0 }),
    lookupRequest: () => () => ({ request: {} }),
    async produce() {
      body = (await this.lookupRequest()().request.encode()).buffer
    },
  }
  const cluster = { findTopicPartitionMetadata: () => [{ partitionId: 0, leader: 1 }], findBroker: () => broker }
  const connection = { cluster, anyBroker: () => broker, retrying: (_, step) => step() }
  const record = { key: null, value: null, headers: headers.map((pair) => pair.map((part) => Buffer.from(part))) }
  await new Appender(connection).append(ORDERS, [record], () => {})
  return body
}

/** Copies that have seen one record in orders, at `offset`, with this mark of a replay. */
async function copiesAfter(mark, offset = 0n) {
  const bytes = (await requestFor([['dlq.replayed', mark]])).subarray(26 + ORDERS.topic.length)
  bytes.writeBigInt64BE(offset)
  const record = new RecordWalker(new RecordBatch(bytes), { ...ORDERS, from: 0n, end: 100n }, Infinity)
  assert.ok(record.next())
  const copies = new Copies({ topics: ['dlq'] })
  copies.add(record, { ...ORDERS, expected: 0n })
  return (letter) => copies.standingOf(letter, undefined, ORDERS)
}

test('a copy is written to every replica', async () => {
  assert.equal((await requestFor([])).readInt16BE(2), -1)
})

test('a copy stands for its own letter, and not for one at the same offset of a recreated topic', async () => {
  const standingOf = await copiesAfter(`1:dlq:0:300:${NOW}:orders`)
  const letters = [letterAt(300n, NOW), letterAt(300n, NOW + 1), letterAt(300n, NOW - 1), letterAt(44n, NOW)]
  assert.deepEqual(letters.map(standingOf), ['replayed', 'new', 'new', 'new'])
})

test('a mark that was forwarded from another topic is no copy', async () => {
  assert.equal((await copiesAfter(`1:dlq:0:0:${NOW}:invoices`))(letterAt(0n, NOW)), 'new')
})

test('clocks may differ by an hour, and a letter from further ahead is uncertain', async () => {
  const standingOf = await copiesAfter('none')
  assert.deepEqual([letterAt(0n, NOW + 50 * 60_000), letterAt(0n, NOW + 70 * 60_000)].map(standingOf), [
    'new',
    'uncertain',
  ])
})

test('a letter whose copy may have been removed is uncertain, and a later letter is not', async () => {
  const standingOf = await copiesAfter('none', 5n)
  assert.deepEqual([letterAt(0n, NOW - 1), letterAt(0n, NOW + 600_000)].map(standingOf), ['uncertain', 'new'])
})
