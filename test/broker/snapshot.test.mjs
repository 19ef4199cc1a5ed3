import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { CompressionTypes } from 'kafkajs'
import { traceKafka } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { createTopic, plainKafka, produce, readRaw, uniqueName, until, using } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { reports } from '../support/command.mjs'
import { produceWithJava } from '../support/java.mjs'
import { PARENT_ID, TRACEPARENT } from '../support/fakes.mjs'
import { deleteBefore, readValues, valued, withAdmin } from '../support/reads.mjs'
import { inSpan, named, parentOf } from '../support/recorder.mjs'

const initials = ({ values }) => values.map((value) => value[0]).join('')

test('a snapshot reads past empty partitions, traced like any consumer, and joins no group', async () => {
  const topic = await createTopic({ partitions: 3 })
  assert.deepEqual(await readValues(topic), { values: [], records: 0, offsets: { 0: '0', 1: '0', 2: '0' } })
  await produce(topic, [
    { partition: 1, value: 'a', headers: { traceparent: TRACEPARENT } },
    { partition: 1, value: 'b' },
  ])
  const progress = []
  const options = { topic, eachMessage() {}, onProgress: (report) => progress.push(report) }
  const result = await inSpan('job', () => readTopic(traceKafka(plainKafka(), { clusterId: 'x' }), options))
  assert.deepEqual(result, { records: 2, offsets: { 0: '0', 1: '2', 2: '0' } })
  assert.deepEqual(progress, [
    { records: 0, done: 0, total: 2 },
    { records: 2, done: 2, total: 2 },
  ])
  assert.deepEqual(
    named(`process ${topic}`).map((span) => [parentOf(span), span.attributes['messaging.kafka.cluster.id']]),
    [
      [PARENT_ID, 'x'],
      [undefined, 'x'],
    ],
  )
  const { groups } = await withAdmin((admin) => admin.listGroups())
  assert.deepEqual(
    groups.filter(({ groupId }) => groupId.startsWith('kafka-otel-reader')),
    [],
  )
})

test('aborted records, a tail of markers and an open transaction are left out', async () => {
  const topic = await createTopic()
  const [first, second] = [1, 2].map((n) => plainKafka().producer({ transactionalId: `${topic}-${n}` }))
  await using(first, () =>
    using(second, async () => {
      const [aborted, committed] = await Promise.all([first.transaction(), second.transaction()])
      // Java's Integer 0 has the same bytes as the key of an abort marker.
      await aborted.send({ topic, messages: valued(['aborted 1', 'aborted 2'], { key: Buffer.alloc(4) }) })
      await committed.send({ topic, messages: valued(['a']) })
      await Promise.all([aborted.abort(), committed.commit()])
      for (const [value, ending] of [['b', 'commit'], ['aborted 3', 'abort'], ['open']]) {
        const transaction = await first.transaction()
        await transaction.send({ topic, messages: valued([value]) })
        await transaction[ending]?.()
      }
      await until(
        async () => (await withAdmin((admin) => admin.fetchTopicOffsets(topic)))[0].high === '9',
        'the markers',
      )
      assert.deepEqual(await readValues(topic), { values: ['a', 'b'], records: 2, offsets: { 0: '9' } })
    }),
  )
})

test('a compacted topic is read through its gaps and its batches with no record', async () => {
  const config = {
    'cleanup.policy': 'compact',
    'segment.ms': 50,
    'min.cleanable.dirty.ratio': 0,
    'max.message.bytes': 4e6,
  }
  const topic = await createTopic({ config })
  const forEachKey = (value) => Array.from({ length: 500 }, (_, n) => ({ key: `k${n}`, value }))
  await produce(topic, [{ key: 'kept', value: 'first' }, ...forEachKey('oldest')])
  // The last batch of an idempotent producer stays behind, empty. The next is too large to share a fetch with it.
  await using(plainKafka().producer({ idempotent: true }), (producer) =>
    producer.send({ topic, messages: forEachKey('old') }),
  )
  await produce(topic, forEachKey('new'.repeat(1000)))
  await sleep(100)
  await produce(topic, [{ key: 'active', value: 'last' }])
  await until(async () => (await readValues(topic)).records < 1000, 'compaction')
  const result = await readValues(topic)
  assert.deepEqual([initials(result), result.offsets], [`f${'n'.repeat(500)}l`, { 0: '1502' }])
})

/** Three records too large to share a fetch. */
async function topicOfPages() {
  const topic = await createTopic()
  for (const letter of 'abc') await produce(topic, valued([letter.repeat(700_000)]))
  return topic
}

test('records written during the read are left for the next one', async () => {
  const topic = await topicOfPages()
  const result = await readValues(topic, { eachMessage: () => produce(topic, valued(['late'])) })
  assert.deepEqual([initials(result), result.offsets], ['abc', { 0: '3' }])
})

test('records deleted during the read are an error, or with continue are named in the result', async () => {
  const deleting = (topic) => ({ eachMessage: () => deleteBefore(topic, '2') })
  const [first, second] = await Promise.all([topicOfPages(), topicOfPages()])
  await assert.rejects(readValues(first, deleting(first)), /Lost: partition 0, offsets 1 to 1/)
  const result = await readValues(second, { ...deleting(second), onDataLoss: 'continue' })
  assert.deepEqual([initials(result), result.lost], ['ac', [{ partition: 0, from: '1', to: '2' }]])
})

test('a missing topic is an error, and is not created', async () => {
  const topic = uniqueName('missing')
  await assert.rejects(readValues(topic), { message: `Topic ${topic} does not exist` })
  assert.ok(!(await withAdmin((admin) => admin.listTopics())).includes(topic))
})

test('bad options are refused, naming the option', async () => {
  await assert.rejects(readTopic(plainKafka(), { topic: 't' }), /option eachMessage must be a function/)
  await assert.rejects(readValues('t', { checkpoint: 'file.json' }), /option checkpoint must be made by/)
})

test('a record is just what a kafkajs consumer hands over', async () => {
  const topic = await createTopic()
  const headers = { tag: ['a', 'b'], é: 'x', empty: '' }
  await produce(
    topic,
    [
      { key: 'k', value: 'v', headers },
      { value: null, timestamp: '5' },
    ],
    { compression: CompressionTypes.GZIP },
  )
  const messages = []
  await readValues(topic, { eachMessage: ({ message }) => messages.push(message) })
  assert.deepEqual(messages, await readRaw(topic, 2))
})

test(
  'one batch of 150,000 records is read, and one that inflates past the limit is refused by its place',
  IN_CI,
  async () => {
    const topic = await createTopic()
    await produceWithJava(['tiny', topic])
    const tracedNot = traceKafka(plainKafka(), { shouldTrace: () => false })
    assert.equal((await readTopic(tracedNot, { topic, eachMessage() {} })).records, 150_000)
    await assert.rejects(
      readValues(topic, { maxBatchBytes: 100_000 }),
      /batch at offset 0 of .*, partition 0: it inflates to more than 100000 bytes/,
    )
  },
)

test('a read starts and ends by time, offset, partition or count, which counts records and not markers', async () => {
  const topic = await createTopic({ partitions: 2, config: { 'retention.ms': -1 } })
  await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
    for (const [index, value] of ['a', 'b', 'c', 'aborted', 'aborted', 'd'].entries()) {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: valued([value], { timestamp: String(1000 * (index + 1)) }) })
      await transaction[value === 'aborted' ? 'abort' : 'commit']()
    }
  })
  await produce(topic, [
    { value: 'x', partition: 1, timestamp: '1500' },
    { value: 'y', partition: 1, timestamp: '500' },
  ])
  await until(async () => (await readValues(topic)).records === 6, 'the markers')
  for (const [window, expected] of [
    [{ tail: 3 }, 'bcdxy'],
    [{ tail: 1 }, 'dy'],
    [{ tail: 0 }, ''],
    [{ tail: 100, partition: 0 }, 'abcd'],
    [{ since: 1500 }, 'bcdx'],
    [{ since: new Date(1500), partition: [1] }, 'x'],
    [{ since: Date.now() + 60_000 }, ''],
    [{ until: 2000, partition: 1 }, 'xy'],
    [{ offset: 3, partition: 0 }, 'cd'],
    [{ offset: -1n, partition: 1 }, 'y'],
    [{ offset: '99' }, ''],
  ]) {
    assert.equal(initials(await readValues(topic, window)), expected, Object.keys(window).join())
  }
  await assert.rejects(readValues(topic, { partition: 2 }), /has no partition 2; its last is 1/)
})

test('until ends a read at that time, and tail counts back from there', async () => {
  const topic = await createTopic({ config: { 'retention.ms': -1 } })
  await produce(
    topic,
    [...'abcd'].map((value, index) => ({ value, timestamp: String(1000 * index) })),
  )
  assert.deepEqual(
    [initials(await readValues(topic, { until: 3000 })), initials(await readValues(topic, { until: 3000, tail: 2 }))],
    ['abc', 'bc'],
  )
})

test('until gives every earlier record, behind any number of later ones', async () => {
  const topic = await createTopic()
  const early = (count) => valued(Array(count).fill('early'), { timestamp: '1000' })
  const late = (count) => valued(Array(count).fill('late'), { timestamp: '9000' })
  for (const messages of [early(2), late(1), early(2500), late(999), early(3), late(1500), early(7), late(5)])
    await produce(topic, messages)
  const { values, offsets } = await readValues(topic, { until: 5000 })
  assert.deepEqual([values.length, new Set(values), offsets], [2512, new Set(['early']), { 0: '5017' }])
  assert.equal((await readValues(topic, { until: 5000, offset: 2503 })).records, 10)
  assert.deepEqual((await readValues(topic, { until: 5000, tail: 8 })).values, Array(8).fill('early'))
  assert.equal((await reports(['doctor', topic, '--json', '--until', '1970-01-01T00:00:05Z'])).report.records, 2512)
})
