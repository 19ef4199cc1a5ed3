import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { test } from 'node:test'
import { consume, createTopic, plainKafka, produce, uniqueName } from '../support/broker.mjs'
import { command, onTerminal } from '../support/command.mjs'
import { PARENT_ID, TRACEPARENT } from '../support/fakes.mjs'

const newId = () => randomBytes(16).toString('hex')
const parent = (id, flags = '01') => `00-${id}-${PARENT_ID}-${flags}`
const START = Date.now() - 60_000
const at = (millis, headers, key = 'order-17') => ({ key, value: 'v', timestamp: String(START + millis), headers })
const jsonLines = ({ stdout }) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
const bigEndian = (value, length) => Buffer.from(value.toString(16).padStart(2 * length, '0'), 'hex')

async function pipeline(...messagesByTopic) {
  const prefix = uniqueName('pipeline')
  const topics = await Promise.all(messagesByTopic.map((_, index) => createTopic({ topic: `${prefix}.${index}` })))
  for (const [index, messages] of messagesByTopic.entries()) await produce(topics[index], messages)
  return { glob: `${prefix}.*`, topics }
}

test('it finds the records that a consumer would put in the trace, in order of time', async () => {
  const id = newId()
  const elastic = Buffer.from(`0000${id}01${PARENT_ID}0201`, 'hex')
  const { glob, topics } = await pipeline(
    [
      at(0, { traceparent: parent(id, '00') }),
      at(1, { traceparent: [parent(id), TRACEPARENT] }),
      at(2, { traceparent: parent(id).toUpperCase() }),
      at(3, { traceparent: TRACEPARENT, 'Diagnostic-Id': parent(id) }),
      at(4, { other: parent(id) }),
      at(50, { TraceParent: btoa(parent(id)) }),
    ],
    [
      at(-90_000_000, { traceparent: parent(id) }),
      at(20, { 'diagnostic-id': parent(id) }),
      at(70, { elasticapmtraceparent: elastic }),
    ],
  )
  const places = ({ records }) =>
    records.map(({ metadata, trace }) => `${topics.indexOf(metadata.topic)}:${metadata.offset} ${trace.status}`)
  for (const args of [[id, glob], [parent(id), ...topics], [id]]) {
    const result = await command(['trace', ...args, '--json'])
    const [found] = jsonLines(result)
    assert.deepEqual(
      [result.code, found.traceId, found.records[0].key, places(found)],
      [0, id, 'order-17', ['0:0 valid', '1:1 repaired', '0:5 repaired', '1:2 repaired']],
    )
    assert.equal(found.complete, false)
    assert.match(result.stderr, /scanned \d+ records in .* since \S+ \(24 hours; --since changes that\)/)
  }
  const [longer] = jsonLines(await command(['trace', id, glob, '--since', '2d']))
  assert.deepEqual([places(longer)[0], longer.complete], ['1:0 valid', true])
})

test("--key finds that key's traces first, and then all their records", async () => {
  const [first, second] = [newId(), newId()]
  const { glob } = await pipeline(
    [
      at(0, { traceparent: parent(first) }),
      at(1, { traceparent: TRACEPARENT }, 'order-170'),
      at(2, {}),
      at(9, { traceparent: parent(second) }),
    ],
    [at(5, { traceparent: parent(first) }, 'invoice-3')],
  )
  const result = await command(['trace', '--key', 'order-17', glob])
  assert.deepEqual(
    jsonLines(result).map(({ traceId, records }) => [traceId, ...records.map(({ key }) => key)]),
    [
      [first, 'order-17', 'invoice-3'],
      [second, 'order-17'],
      [null, 'order-17'],
    ],
  )
  assert.ok(jsonLines(result).every(({ complete }) => complete))
})

test('with nothing found it exits with 1 and says what it has scanned; a mistake exits with 2', async () => {
  const { glob, topics } = await pipeline([at(0, {})])
  const { code, stderr } = await command(['trace', newId(), glob, '--since', '1h'])
  assert.equal(code, 1)
  assert.match(stderr, new RegExp(`no trace found among 1 records in ${topics[0]} since \\S+Z\\n$`))
  for (const [args, pattern] of [
    [[], /give a trace id/],
    [['orders'], /trace id in hex/],
    [[newId(), 'no-such.*'], /No topic matches/],
    [[newId(), 'no-such'], /does not exist/],
  ]) {
    const result = await command(['trace', ...args])
    assert.deepEqual([result.code, pattern.test(result.stderr)], [2, true], result.stderr)
  }
})

test("a dead letter shows where it failed, in our headers and in Spring's, Connect's and Streams'", async () => {
  const id = newId()
  const place = (prefix) => ({ [`${prefix}topic`]: 'orders', [`${prefix}partition`]: '2', [`${prefix}offset`]: '41' })
  const spring = (prefix) => ({
    [`${prefix}original-topic`]: ['orders', 'orders-retry'],
    [`${prefix}original-partition`]: bigEndian(2, 4),
    [`${prefix}original-offset`]: bigEndian(41, 8),
    [`${prefix}exception-fqcn`]: 'ListenerExecutionFailedException',
    [`${prefix}exception-cause-fqcn`]: 'Declined',
    [`${prefix}exception-message`]: 'no funds',
  })
  const letters = [
    { ...place('dlq.'), 'dlq.error.type': 'Declined', 'dlq.error.message': 'no funds', 'dlq.attempts': '3' },
    { ...spring('kafka_'), 'retry_topic-attempts': [bigEndian(2, 4), bigEndian(3, 4)] },
    spring('kafka_dlt-'),
    {
      ...place('__connect.errors.'),
      '__connect.errors.exception.class.name': 'Declined',
      '__connect.errors.exception.message': 'no funds',
    },
    { ...place('__streams.errors.'), '__streams.errors.exception': 'Declined', '__streams.errors.message': 'no funds' },
  ]
  const { glob } = await pipeline(letters.map((headers, index) => at(index, { ...headers, traceparent: parent(id) })))
  const common = { topic: 'orders', partition: 2, offset: '41', errorType: 'Declined', errorMessage: 'no funds' }
  assert.deepEqual(
    jsonLines(await command(['trace', id, glob]))[0].records.map(({ deadLetter }) => deadLetter),
    [
      ['kafka-otel', 3],
      ['spring', 2],
      ['spring', 1],
      ['connect', 1],
      ['streams', 1],
    ].map(([format, attempts]) => ({ format, ...common, attempts })),
  )
})

test('a terminal gets a timeline, and the groups that have and have not committed the last record', async () => {
  const id = newId()
  const failed = { 'dlq.topic': 'orders', 'dlq.error.type': 'Bad\x1b[2J', traceparent: parent(id, '00') }
  const { glob, topics } = await pipeline(
    [at(0, { traceparent: parent(id) })],
    [at(1, {}), at(1500, failed, 'k\n\x1b'), at(1501, {})],
  )
  const commitUpTo = async (name, offset) => {
    let isDone
    const handlers = (consumer) => ({
      autoCommit: false,
      eachBatch: async () =>
        (isDone = await consumer.commitOffsets([{ topic: topics[1], partition: 0, offset }]).then(() => true)),
    })
    await consume(plainKafka(), topics[1], handlers, () => isDone, { groupId: `${topics[1]}.${name}` })
  }
  await Promise.all([commitUpTo('done', '2'), commitUpTo('stuck', '1')])
  let result
  const eachBatch = async () => void (result = await onTerminal('stdout', ['trace', id, glob]))
  await consume(plainKafka(), topics[1], { autoCommit: false, eachBatch }, () => result, {
    groupId: `${topics[1]}.new`,
  })
  assert.equal(
    result.stdout.replaceAll(glob.slice(0, -2), 'p').replace(/ {2,}(?=PART)/, ' '),
    `trace ${id}: 2 records in 1.5 s, from ${new Date(START).toJSON()}

  TOPIC PART  OFFSET  KEY                                         AFTER
  p.0     0       0  order-17       |●                       |
  p.1     0       1  k\\u000a\\u001b  |───────────────────────●|  +1.5 s  unsampled
    failed at orders, attempt 1: Bad\\u001b[2J

The last record is p.1 partition 0 offset 1.
  p.1.new    has not committed it  nothing committed
  p.1.stuck  has not committed it  at offset 1, lag 2
  p.1.done   has committed it      at offset 2, lag 1
A commit trails the work, so a group may have handled a record that it has not committed.
`,
  )
})

test('doctor finds a topic that is all unsampled or all one trace, and nothing in an ordinary one', async () => {
  const twelve = (header) => Array.from({ length: 12 }, (_, n) => at(n, { traceparent: header(n) }))
  const { glob } = await pipeline(
    twelve(() => parent(newId(), '00')),
    twelve(() => TRACEPARENT),
    twelve((n) => (n < 11 ? parent('a'.repeat(32), '00') : TRACEPARENT)),
  )
  assert.deepEqual(
    jsonLines(await command(['doctor', glob, '--json'])).map(({ findings }) =>
      findings.map((it) => `${it.reason} ${it.count}`),
    ),
    [['all-unsampled 12'], ['one-trace 12'], []],
  )
})

test("dead-letters says whose times Connect's letters have", async () => {
  const { topics } = await pipeline([at(0, { '__connect.errors.topic': 'a' })], [at(0, { 'dlq.topic': 'a' })])
  const { stdout } = await onTerminal('stdout', ['dead-letters', ...topics, '--no-replayed'])
  assert.deepEqual(
    stdout.split(topics[1]).map((text) => text.includes("the records' times, not the failures'")),
    [true, false],
  )
})

test('--key keeps the newest of too many traces', async () => {
  const ids = Array.from({ length: 45 }, newId)
  const { glob } = await pipeline(ids.map((id, index) => at(index, { traceparent: parent(id) })))
  const found = jsonLines(await command(['trace', '--key', 'order-17', glob])).map(({ traceId }) => traceId)
  assert.deepEqual(found, ids.slice(-20))
})
