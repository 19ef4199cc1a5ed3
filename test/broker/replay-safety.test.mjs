// Each failed record goes out once, to where it failed, and reaches nobody else.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deadLetter, eachEvent, traceKafka } from 'kafka-otel'
import { readTopic } from 'kafka-otel/reader'
import { Scan } from '../../dist/cli/scan.js'
import { Connection } from '../../dist/cluster/connection.js'
import { Appender } from '../../dist/cluster/produce.js'
import { consume, createTopic, plainKafka, produce, setOffsets, until, using } from '../support/broker.mjs'
import { command, onTerminal, reports } from '../support/command.mjs'

const topics = (count) => Promise.all(Array.from({ length: count }, () => createTopic()))
const letter = (source, offset, more, headers) => ({
  key: `k${offset}`,
  value: 'v',
  ...more,
  headers: { 'dlq.topic': source, 'dlq.partition': '0', 'dlq.offset': String(offset), ...headers },
})
const bigEndian = (size, number) => Buffer.from(number.toString(16).padStart(2 * size, '0'), 'hex')
const place = (prefix, topic, isBinary) => [
  [`${prefix}topic`, topic],
  [`${prefix}partition`, isBinary ? bigEndian(4, 0) : '0'],
  [`${prefix}offset`, isBinary ? bigEndian(8, 7) : '7'],
]

/** The counts of a replay that are not 0. */
async function replay(...args) {
  const { report, stderr } = await reports(['replay', ...args, '--yes'])
  assert.ok(report, stderr)
  return Object.fromEntries(
    Object.entries(report).filter(([name, count]) => name !== 'selected' && count > 0 && count !== true),
  )
}

async function valuesIn(topic) {
  const values = []
  await readTopic(plainKafka(), { topic, eachMessage: ({ message }) => void values.push(message.value?.toString()) })
  return values
}

/** Each record is a value and its headers, in an order that kafkajs would regroup. */
async function produceInOrder(topic, records) {
  const connection = new Connection(plainKafka(), {})
  await connection.open()
  await connection.addTopics([topic])
  const raw = records.map(([value, ...headers]) => ({
    key: null,
    value: Buffer.from(value),
    headers: headers.map((pair) => pair.map((part) => Buffer.from(part))),
  }))
  await new Appender(connection).append({ topic, partition: 0 }, raw, () => {}).finally(() => connection.close())
}

test('the latest failure counts, whoever wrote it, and a letter that does not tell is refused', async () => {
  const [orders, invoices] = await topics(2)
  const letters = await createTopic({ topic: `${invoices}-dlt` })
  const replayed = ['dlq.replayed', `1:parked:0:0:0:${orders}`]
  const [ours, spring] = [(topic) => place('dlq.', topic), (topic) => place('kafka_dlt-original-', topic, true)]
  const error = (type, message) => [
    [type, 'Type'],
    [message, 'why'],
  ]
  await produceInOrder(letters, [
    ['spring', ...ours(orders), replayed, ...spring(invoices)],
    ['twice', ...spring(orders), ...place('__connect.errors.', orders), replayed, ...spring(invoices)],
    ['retried', ...spring(invoices), ...spring(`${invoices}-retry-0`)],
    ['ours', ...spring(orders), ...ours(invoices), ['dlq.destination', letters]],
    ['karafka', ...ours(orders), replayed, ...place('source_', invoices)],
    ['key', ...error('kafka_dlt-key-exception-fqcn', 'kafka_dlt-key-exception-message'), ...spring(invoices)],
    ['stream', ...place('x-original-', invoices, true), ...error('x-exception-fqcn', 'x-exception-message')],
    ['quarkus', ...error('dead-letter-exception-class-name', 'dead-letter-reason'), ...place('dead-letter-', invoices)],
    ['parked with no headers of its own', ...ours(orders), replayed],
    ['meant for another topic', ...spring(invoices), ...ours(orders), ['dlq.destination', 'parked']],
    ['a later error, with no place', ...spring(orders), ...ours(orders), ['kafka_dlt-exception-fqcn', 'Type']],
    ['a place that Spring has kept', ...place('kafka_original-', orders, true)],
  ])
  const { kinds } = (await reports(['dead-letters', letters])).report
  assert.deepEqual(
    kinds.map(({ count, source, errorType, pattern }) => [count, source, errorType, pattern]),
    [
      [5, invoices, null, null],
      [4, null, null, null],
      [3, invoices, 'Type', 'why'],
    ],
  )
  assert.deepEqual(await replay(letters, '--all-groups'), { refused: 4, sent: 8 })
  assert.deepEqual([await valuesIn(orders), (await valuesIn(invoices)).length], [[], 8])
})

test('in a compacted topic, a letter whose key has a later record is superseded', async () => {
  const [source, letters] = await Promise.all([createTopic({ config: { 'cleanup.policy': 'compact' } }), createTopic()])
  const failed = Object.entries({ changed: 'old', deleted: 'old', revived: null, alone: 'only', aborted: 'kept' })
  const later = Object.entries({ changed: 'new', deleted: null, revived: 'live' })
  await produce(
    source,
    [...failed, ...later].map(([key, value]) => ({ key, value })),
  )
  await using(plainKafka().producer({ transactionalId: source }), async (producer) => {
    const transaction = await producer.transaction()
    await transaction.send({ topic: source, messages: [{ key: 'aborted', value: 'never' }] })
    await transaction.abort()
  })
  await produce(
    letters,
    failed.map(([key, value], offset) => letter(source, offset, { key, value })),
  )
  assert.deepEqual(await replay(letters, '--all-groups'), { superseded: 3, sent: 2 })
  assert.deepEqual((await valuesIn(source)).slice(8), ['only', 'kept'])
  // Its own copy does not supersede a record that fails again.
  await produce(letters, [letter(source, 3, { key: 'alone', value: 'only' }, { 'dlq.attempts': '2' })])
  assert.deepEqual(await replay(letters, '--all-groups', '--superseded'), {
    alreadyReplayed: 2,
    superseded: 3,
    sent: 4,
  })
})

test('a letter is refused where a group that did not fail would get it', async () => {
  const [source, letters, own] = await topics(3)
  const [billing, shipping] = [`${source}-billing`, `${source}-shipping`]
  await Promise.all([billing, shipping].map((groupId) => setOffsets(groupId, source, 0)))
  await produce(letters, [letter(source, 0, {}, { 'dlq.group': billing })])
  const { code, report, stderr } = await reports(['replay', letters, '--yes'])
  assert.deepEqual([code, report.refused, report.sent], [1, 1, 0])
  assert.match(stderr, /-shipping.* may read .*--all-groups/)
  assert.deepEqual(await replay(letters, '--to', own), { sent: 1 })
  assert.deepEqual(await replay(letters, '--all-groups'), { sent: 1 })
})

test('a record that two groups park again and again is sent once each time', async () => {
  const [source, letters] = await topics(2)
  await produce(source, [{ key: 'k', value: 'v' }])
  const kafka = traceKafka(plainKafka())
  const failIn = (groupId) =>
    using(kafka.producer(), async (producer) => {
      let parked = false
      const onError = (...args) => deadLetter(producer, letters)(...args).then(() => (parked = true))
      await consume(kafka, source, { eachMessage: eachEvent(() => assert.fail('no'), { onError }) }, () => parked, {
        groupId,
      })
    })
  for (const before of [{}, { alreadyReplayed: 2 }, { alreadyReplayed: 4 }]) {
    await Promise.all([`${source}-a`, `${source}-b`].map(failIn))
    assert.deepEqual(await replay(letters), { ...before, repeats: 1, sent: 1 })
  }
  assert.equal((await valuesIn(source)).length, 4)
})

test('two runs at once send each letter once, and another record at the same offset is no repeat', async () => {
  const [source, letters] = await topics(2)
  const messages = Array.from({ length: 200 }, (_, offset) => letter(source, offset))
  await produce(letters, [...messages, messages[0], letter(source, 0, { value: 'of a topic made anew' })])
  const runs = await Promise.all([0, 1].map(() => replay(letters, '--all-groups', '--rate', '200')))
  assert.deepEqual([runs.map(({ sent = 0 }) => sent).sort(), (await valuesIn(source)).length], [[0, 201], 201])
})

test("a copy in a retry topic counts as replayed, for its letter's group", async () => {
  const [source, letters, via] = await topics(3)
  const named = await createTopic({ topic: `${source}.retry` })
  const of = (offset, group, more) =>
    letter(source, offset, {}, { 'dlq.group': group, 'dlq.error.type': group, ...more })
  await produce(letters, [of(0, 'a'), of(1, 'b', { 'dlq.via': via }), of(0, 'c')])
  await Promise.all([replay(letters, '--error', 'a', '--to', named), replay(letters, '--error', 'b', '--to', via)])
  const { kinds } = (await reports(['dead-letters', letters])).report
  assert.deepEqual(kinds.map(({ group, replayed }) => group + replayed).sort(), ['a1', 'b1', 'c0'])
  assert.deepEqual(await replay(letters, '--all-groups'), { alreadyReplayed: 2, sent: 1 })
})

test('causes make kinds, which come before the count of replays; a letter from the future is uncertain', async () => {
  const [source, letters] = await Promise.all([
    createTopic(),
    createTopic({ config: { 'message.timestamp.after.max.ms': 1e9 } }),
  ])
  const causes = ['Error ECONNREFUSED', 'Error ETIMEDOUT']
  await produce(
    letters,
    causes.map((cause, n) =>
      letter(source, n, { timestamp: String(Date.now() + n * 1e7) }, { 'dlq.error.cause': cause }),
    ),
  )
  const { kinds } = (await reports(['dead-letters', letters, '--no-replayed'])).report
  assert.deepEqual(
    kinds.map(({ cause, replayed }) => [cause, replayed]).sort(),
    causes.map((cause) => [cause, null]),
  )
  assert.match(
    (await onTerminal('stdout', ['dead-letters', letters])).stdout,
    /caused by Error ECONNREFUSED.*of 1, 0 replayed/s,
  )
  assert.deepEqual(await replay(letters, '--all-groups', '--error', '*REFUSED', '--error', '*OUT'), {
    uncertain: 1,
    sent: 1,
  })
})

test('a flag that takes one value is an error when it is repeated', async () => {
  for (const [verb, flag] of [
    ['replay', '--to'],
    ['read', '--key'],
  ]) {
    const { code, stderr } = await command([verb, 'topic', flag, 'a', flag, 'b'])
    assert.deepEqual([code, stderr], [2, `error: ${flag} can be given only once\n`])
  }
})

test("--to refuses a letter that another group would get in its own group's place", async () => {
  const [source, letters, billings, dedicated] = await topics(4)
  const [billing, shipping, audit, retries] = ['billing', 'shipping', 'audit', 'retries'].map((name) => source + name)
  const audits = await createTopic()
  await setOffsets(billing, billings, 0)
  await Promise.all([setOffsets(audit, source, 0), setOffsets(retries, dedicated, 0)])
  await setOffsets(audit, audits, 0)
  const of = (offset, group, more) =>
    letter(source, offset, { value: `v${offset}` }, { 'dlq.group': group, 'dlq.error.type': group, ...more })
  await produce(letters, [of(0, shipping), of(0, billing), of(1, shipping)])
  assert.deepEqual(await replay(letters, '--to', billings), { refused: 2, sent: 1 })
  assert.deepEqual(await replay(letters, '--to', billings, '--error', shipping), { refused: 2 })
  assert.deepEqual(await replay(letters, '--to', audits), { refused: 3 })
  assert.deepEqual(await valuesIn(billings), ['v0'])
  assert.deepEqual(await replay(letters, '--to', billings, '--all-groups'), { alreadyReplayed: 2, sent: 1 })
  // A group that only does retries stands in for the failed one, also once it has letters of its own.
  await produce(letters, [of(2, retries, { 'dlq.via': dedicated })])
  assert.deepEqual(await replay(letters, '--to', dedicated, '--error', shipping), { sent: 2 })
})

test('--to does not revive a key that has a later record in its compacted source', async () => {
  const [letters, retry] = await topics(2)
  const source = await createTopic({ config: { 'cleanup.policy': 'compact' } })
  const failed = ['changed', 'deleted', 'alone'].map((key) => ({ key, value: key }))
  await produce(source, [...failed, { key: 'changed', value: 'new' }, { key: 'deleted', value: null }])
  await produce(
    letters,
    failed.map((record, offset) => letter(source, offset, record)),
  )
  assert.deepEqual(await replay(letters, '--to', retry), { superseded: 2, sent: 1 })
  assert.deepEqual(await valuesIn(retry), ['alone'])
  assert.equal((await replay(letters, '--to', retry, '--superseded')).sent, 2)
})

test('a copy is found though its letter was stamped by a clock that runs ahead', async () => {
  const [source, letters] = await topics(2)
  await produce(letters, [letter(source, 0, { timestamp: String(Date.now() + 600_000) })])
  assert.deepEqual(await replay(letters, '--all-groups'), { sent: 1 })
  await produce(source, [{ value: 'after the copy' }])
  assert.deepEqual(await replay(letters, '--all-groups'), { alreadyReplayed: 1 })
})

test('a scan reads no record of a topic that is recreated under it, and says that it is incomplete', async () => {
  const topic = await createTopic()
  await produce(topic, [{ value: 'old' }])
  await Scan.over({ kafka: plainKafka() }, [topic], {}, async (scan) => {
    const pass = () => scan.forEach(() => {}).then(() => [scan.records, scan.incomplete.size])
    assert.deepEqual(await pass(), [1, 0])
    await using(plainKafka().admin(), (admin) => admin.deleteTopics({ topics: [topic] }))
    await until(() => createTopic({ topic }).catch(() => false), 'the new topic')
    await produce(topic, [{ value: 'new' }])
    assert.deepEqual(await pass(), [0, 1])
  })
})
