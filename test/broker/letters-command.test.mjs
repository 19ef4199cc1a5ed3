import assert from 'node:assert/strict'
import { randomBytes, randomUUID } from 'node:crypto'
import { test } from 'node:test'
import { CompressionTypes } from 'kafkajs'
import { deadLetter, eachEvent, traceKafka } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { consume, createTopic, deleteBefore, plainKafka, produce, uniqueName, using } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { onTerminal, reports } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { produceWithJava } from '../support/java.mjs'

const letter = (source, more, headers) => ({
  key: 'k',
  value: 'v',
  ...more,
  headers: { 'dlq.topic': source, 'dlq.partition': '0', 'dlq.error.type': 'Error', ...headers },
})
const counts = ({ report }) =>
  ['selected', 'alreadyReplayed', 'uncertain', 'refused', 'sent'].map((name) => report[name])

async function all(topic) {
  const records = []
  await readTopic(plainKafka(), {
    topic,
    eachMessage: ({ partition, message }) => void records.push({ partition, ...message }),
  })
  return records
}

test('3,000 letters with thousands of messages are four kinds, and one kind is replayed once', IN_CI, async () => {
  const [source, letters] = await Promise.all([createTopic(), createTopic({ partitions: 3 })])
  const errors = [
    (n) => [
      'RangeError',
      `order ord_${randomBytes(4).toString('hex')}7 has ${n - 900} items, for user${n}@example.com`,
    ],
    (n) => [
      'SyntaxError',
      `Unexpected token '${'x\'"{'[n % 4]}', ${n % 8 > 3 ? '...' : ''}"{"id":"${n}"... is not valid JSON`,
    ],
    () => ['Error', `customer ${randomUUID()} doesn't exist`],
    (n) => ['Error', `connect ETIMEDOUT 10.0.${n % 256}.7:5432 at ${new Date(n).toJSON()}`],
  ]
  const messages = Array.from({ length: 3000 }, (_, n) => {
    const [type, message] = errors[n < 600 ? 0 : n % 4](n)
    return letter(
      source,
      { key: `k${n}` },
      { 'dlq.error.type': type, 'dlq.error.message': message, 'dlq.group': 'billing', traceparent: TRACEPARENT },
    )
  })
  await produce(letters, messages)
  const { kinds, records, complete } = (await reports(['dead-letters', letters])).report
  assert.deepEqual([records, complete, kinds.map(({ count }) => count)], [3000, true, [1200, 600, 600, 600]])
  const [{ id, group, pattern, replayed, example }] = kinds
  assert.deepEqual(
    [group, pattern, replayed, example.trace.traceId],
    ['billing', 'order # has # items, for #', 0, TRACE_ID],
  )

  const mistyped = await reports(['replay', letters, '--kind', id, '--kind', 'abc', '--yes'])
  assert.deepEqual([mistyped.code, /of kind abc\./.test(mistyped.stderr)], [2, true])
  assert.equal((await reports(['replay', letters, '--kind', id, '--kind', kinds[1].id])).report.selected, 1800)
  assert.deepEqual(counts(await reports(['replay', letters, '--kind', id, '--yes'])), [1200, 0, 0, 0, 1200])
  assert.deepEqual(counts(await reports(['replay', letters, '--error', '*Error', '--yes'])), [3000, 1200, 0, 0, 1800])
  assert.deepEqual(
    counts(await reports(['replay', letters, '--error', 'customer *', '--again', '--yes'])),
    [600, 600, 0, 0, 600],
  )
  const after = (await reports(['dead-letters', letters])).report.kinds
  assert.deepEqual(
    after,
    kinds.map((kind) => ({ ...kind, replayed: kind.count })),
  )
})

test("others' letters are read too, and a letter that cannot go anywhere is named and refused", async () => {
  const [source, letters] = await Promise.all([createTopic(), createTopic()])
  const missing = uniqueName('missing')
  const from = (prefix, more) => ({ [`${prefix}topic`]: source, [`${prefix}partition`]: '0', ...more })
  await produce(letters, [
    { value: 'v', headers: { 'kafka_dlt-original-topic': source, 'kafka_dlt-original-consumer-group': 'spring' } },
    { value: 'v', headers: from('__connect.errors.', { '__connect.errors.exception.class.name': 'Connect' }) },
    { value: 'v', headers: from('__streams.errors.', { '__streams.errors.exception': 'Streams' }) },
    { value: null, headers: from('__dlq.errors.', { '__dlq.errors.group': 'share' }) },
    { value: 'plain' },
    ...[missing, '__consumer_offsets', letters].map((topic) => letter(topic)),
    letter(source, {}, { 'dlq.partition': '7' }),
  ])
  const { kinds } = (await reports(['dead-letters', letters])).report
  const names = kinds.filter((kind) => kind.source === source).map(({ group, errorType }) => group ?? errorType)
  assert.deepEqual(names.sort(), ['Connect', 'Error', 'Streams', 'share', 'spring'])
  assert.deepEqual(
    [missing, null].map((name) => kinds.find((kind) => kind.source === name).replayed),
    [null, null],
  )

  const run = await reports(['replay', letters, '--yes'])
  assert.deepEqual([run.code, counts(run)], [1, [9, 0, 0, 6, 3]])
  const why = [
    /3 is refused: .*share group/,
    /4 is refused: .*no source/,
    /5 .*does not exist/,
    /6 .*internal/,
    /7 .*where the letters are/,
    /8 .*no partition 7/,
  ]
  for (const pattern of why) assert.match(run.stderr, pattern)
  assert.equal((await reports(['replay', letters, '--to', missing, '--yes'])).code, 2)
  assert.equal((await using(plainKafka().admin(), (admin) => admin.listTopics())).includes(missing), false)
})

test('a record that fails, is replayed and fails again stays in its trace and its partition, and counts on', async () => {
  const [source, letters] = await Promise.all([createTopic({ partitions: 3 }), createTopic()])
  const traceId = randomBytes(16).toString('hex')
  await produce(source, [
    { key: 'k', value: 'v', partition: 2, headers: { traceparent: TRACEPARENT.replace(TRACE_ID, traceId) } },
  ])
  const kafka = traceKafka(plainKafka())
  const failOnce = () =>
    using(kafka.producer(), async (producer) => {
      let parked = false
      const onError = (...args) => deadLetter(producer, letters)(...args).then(() => (parked = true))
      await consume(kafka, source, { eachMessage: eachEvent(() => assert.fail('no'), { onError }) }, () => parked, {
        groupId: source,
      })
    })
  await failOnce()
  const dry = await reports(['replay', letters])
  assert.deepEqual(
    [counts(dry), dry.report.destinations[0].groups, (await all(source)).length],
    [[1, 0, 0, 0, 0], [source], 1],
  )
  assert.match(
    (await onTerminal('stdout', ['replay', letters])).stdout,
    new RegExp(`1 to ${source}, .*receive: ${source}.*\nNothing was sent`),
  )
  await reports(['replay', letters, '--yes'])
  await failOnce()
  const { records } = (await reports(['trace', traceId, source, letters])).report
  assert.deepEqual(
    records.map(({ metadata, deadLetter: failure, replayOf }) => [
      metadata.topic,
      metadata.partition,
      failure?.attempts,
      replayOf?.offset,
    ]),
    [
      [source, 2, undefined, undefined],
      [letters, 0, 1, undefined],
      [source, 2, undefined, '0'],
      [letters, 0, 2, undefined],
    ],
  )
  assert.deepEqual(counts(await reports(['replay', letters, '--yes'])), [2, 1, 0, 0, 1])
})

test("bytes go out as they are: tombstones, null and repeated headers, and large records, where Java's partitioner puts them", async () => {
  const [letters, to, reference] = await Promise.all([2, 5, 5].map((partitions) => createTopic({ partitions })))
  await produceWithJava(['headers', letters])
  const keyed = Array.from({ length: 20 }, (_, n) => ({
    key: randomBytes(n),
    value: n % 2 ? null : Buffer.alloc(0),
    headers: { a: ['1', Buffer.from([255])] },
  }))
  await Promise.all([produce(letters, keyed), produce(reference, keyed)])
  await produce(letters, [{ key: 'large', value: 'v'.repeat(3_000_000), timestamp: '1000' }], {
    compression: CompressionTypes.GZIP,
  })
  const began = Date.now()
  assert.equal((await reports(['replay', letters, '--to', to, '--yes'])).code, 0)
  const [originals, copies] = await Promise.all([all(letters), all(to)])
  assert.ok(originals.some(({ headers }) => Object.values(headers).flat().includes(null)))
  for (const { partition, offset, timestamp, key, value, headers } of originals) {
    const mark = Buffer.from(`1:${letters}:${partition}:${offset}:${timestamp}:${to}`)
    const copy = copies.find((one) => mark.equals(one.headers['dlq.replayed']))
    assert.deepEqual([copy.key, copy.value, copy.headers], [key, value, { ...headers, 'dlq.replayed': mark }])
    assert.ok(Number(copy.timestamp) >= began)
  }
  for (const { key, partition } of await all(reference))
    assert.equal(copies.find((copy) => copy.key?.equals(key)).partition, partition)
})

test('a copy behind an open transaction is seen, and one that retention may have taken is uncertain', async () => {
  const [source, letters] = await Promise.all([createTopic(), createTopic()])
  await produce(letters, [letter(source), letter(source)])
  await using(plainKafka().producer({ transactionalId: source }), async (producer) => {
    const transaction = await producer.transaction()
    await transaction.send({ topic: source, messages: [{ value: 'open' }] })
    for (const expected of [
      [2, 0, 0, 0, 2],
      [2, 2, 0, 0, 0],
    ])
      assert.deepEqual(counts(await reports(['replay', letters, '--yes'])), expected)
    await transaction.abort()
  })
  await deleteBefore(source, 2)
  await produce(letters, [letter(source)])
  assert.equal((await reports(['dead-letters', letters])).report.kinds[0].replayed, null)
  assert.deepEqual(counts(await reports(['replay', letters, '--yes'])), [3, 1, 1, 0, 1])
  assert.deepEqual(counts(await reports(['replay', letters, '--yes', '--uncertain'])), [3, 2, 1, 0, 1])
})

test('a letter that a compacted destination refuses costs no other, and --rate spaces them', async () => {
  const [source, letters] = await Promise.all([createTopic({ config: { 'cleanup.policy': 'compact' } }), createTopic()])
  await produce(
    letters,
    ['a', null, 'b', 'c', 'd', 'e'].map((key) => letter(source, { key })),
  )
  const run = await reports(['replay', letters, '--yes', '--rate', '10'])
  assert.deepEqual(counts(run), [6, 0, 0, 1, 5])
  assert.match(run.stderr, /offset 1 is refused/)
  assert.equal(new Set((await all(source)).map(({ timestamp }) => timestamp)).size, 5)
})
