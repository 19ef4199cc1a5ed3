import assert from 'node:assert/strict'
import { linkSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { test } from 'node:test'
import { fileCheckpoint, groupCheckpoint } from 'kafka-otel/reader'
import {
  committedOffset,
  consume,
  createTopic,
  plainKafka,
  produce,
  setOffsets,
  until,
  untilServed,
  using,
} from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { consumeWithJava } from '../support/java.mjs'
import { inline, scratchFolder, start } from '../support/programs.mjs'
import { deleteBefore, readValues, valued, withAdmin } from '../support/reads.mjs'

const folder = scratchFolder()
const fileOf = (topic) => join(folder, 'new folder', `${topic}.json`)

async function topicWith(values, options) {
  const topic = await createTopic(options)
  await produce(topic, valued(values))
  return topic
}

async function deleteTopic(topic) {
  const exists = async () => (await withAdmin((admin) => admin.listTopics())).includes(topic)
  if (await exists()) await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }))
  await until(async () => !(await exists()), 'the topic to go')
}

for (const [kind, checkpointOf, source] of [
  ['file', (topic) => fileCheckpoint(fileOf(topic)), (topic) => `fileCheckpoint(${JSON.stringify(fileOf(topic))})`],
  ['group', (topic) => groupCheckpoint(topic), (topic) => `groupCheckpoint('${topic}')`],
]) {
  const readNew = (topic, options) => readValues(topic, { checkpoint: checkpointOf(topic), ...options })

  test(`${kind}: each run reads what is new, added partitions included`, async () => {
    const topic = await topicWith(['a', 'b'])
    assert.deepEqual((await readNew(topic)).values, ['a', 'b'])
    assert.deepEqual(await readNew(topic), { values: [], records: 0, offsets: { 0: '2' } })
    await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] }))
    await untilServed(topic, 2)
    await produce(topic, [...valued(['c']), ...valued(['d'], { partition: 1 })])
    assert.deepEqual(await readNew(topic), { values: ['c', 'd'], records: 2, offsets: { 0: '3', 1: '1' } })
  })

  test(`${kind}: a failed handler, a failed finish, an abort and SIGKILL all leave the checkpoint`, async () => {
    const topic = await topicWith(['a'])
    await readNew(topic)
    await produce(topic, valued(['b', 'c']))
    const failure = new Error('disk full')
    const fail = () => Promise.reject(failure)
    const controller = new AbortController()
    for (const options of [
      { eachMessage: fail },
      { finish: fail },
      { signal: controller.signal, eachMessage: () => controller.abort(failure) },
    ]) {
      await assert.rejects(readNew(topic, options), (thrown) => thrown === failure)
    }
    const killed = start(
      ...inline(`
      import { fileCheckpoint, groupCheckpoint } from 'kafka-otel/reader'
      import { readValues } from './test/support/reads.mjs'
      const eachMessage = ({ message }) => message.offset === '2' && process.kill(process.pid, 'SIGKILL')
      await readValues('${topic}', { checkpoint: ${source(topic)}, eachMessage })`),
    )
    await killed.done
    assert.equal(killed.child.signalCode, 'SIGKILL')
    assert.deepEqual((await readNew(topic)).values, ['b', 'c'])
  })

  test(`${kind}: retention past the checkpoint is an error that gives the range, unless told to continue`, async () => {
    const topic = await topicWith(['a'])
    await readNew(topic)
    await produce(topic, valued(['b', 'c', 'd']))
    await deleteBefore(topic, '3')
    const lost = [{ partition: 0, from: '1', to: '3' }]
    await assert.rejects(readNew(topic), { name: 'DataLossError', lost, message: /partition 0, offsets 1 to 2/ })
    assert.deepEqual(await readNew(topic, { onDataLoss: 'continue' }), {
      values: ['d'],
      records: 1,
      offsets: { 0: '4' },
      lost,
    })
    assert.equal((await readNew(topic)).records, 0)
  })
}

for (const values of [['x'], ['x', 'y', 'z']]) {
  test(`a recreated topic is an error, with ${values.length} new records where 2 were read`, async () => {
    const topic = await topicWith(['a', 'b'])
    const checkpoint = fileCheckpoint(fileOf(topic))
    await readValues(topic, { checkpoint })
    await deleteTopic(topic)
    await topicWith(values, { topic })
    await assert.rejects(
      readValues(topic, { checkpoint }),
      /was recreated or truncated\. Lost: partition 0, any offsets from 2/,
    )
    assert.deepEqual((await readValues(topic, { checkpoint, onDataLoss: 'continue' })).values, values)
  })
}

const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url)
const topicIdIn = (file) => JSON.parse(readFileSync(file)).topicId

test("each version's file and commit open whole, and version 2 is what is written", async () => {
  const topic = 'checkpoint-fixture'
  const file = join(folder, 'fixture.json')
  const written = { key: 'k', timestamp: '1658600952446' }
  await deleteTopic(topic)
  await createTopic({ topic, partitions: 2, config: { 'retention.ms': -1 } })
  await produce(topic, valued(['a', 'b'], written))

  for (const checkpoint of [fileCheckpoint(file), groupCheckpoint(topic)]) await readValues(topic, { checkpoint })
  // A topic's id is chosen by the broker.
  const withId = (name) => readFileSync(fixture(name), 'utf8').replaceAll('AAAAAAAAAAAAAAAAAAAAAg', topicId)
  const topicId = topicIdIn(file)
  assert.deepEqual([readFileSync(file, 'utf8'), topicId.length], [withId('checkpoint-v2.json'), 22])
  const [{ partitions }] = await withAdmin((admin) => admin.fetchOffsets({ groupId: topic, topics: [topic] }))
  assert.deepEqual(
    partitions.sort((a, b) => a.partition - b.partition),
    JSON.parse(withId('group-offsets-v2.json')),
  )

  await produce(topic, valued(['c'], written))
  for (const version of ['v1', 'v2']) {
    writeFileSync(file, withId(`checkpoint-${version}.json`))
    const groupId = `${topic}-${version}`
    await commitAs(groupId, topic, JSON.parse(withId(`group-offsets-${version}.json`)))
    for (const checkpoint of [fileCheckpoint(file), groupCheckpoint(groupId)]) {
      assert.deepEqual((await readValues(topic, { checkpoint })).values, ['c'])
    }
  }

  await produce(topic, valued(['d'], { ...written, partition: 1 }))
  const [ours, bare] = JSON.parse(withId('group-offsets-v1.json'))
  await commitAs(`${topic}-v1`, topic, [ours, { ...bare, offset: '1' }])
  await assert.rejects(readValues(topic, { checkpoint: groupCheckpoint(`${topic}-v1`) }), /A consumer has committed/)
})

/** Commits as a consumer does, which kafkajs's admin client cannot do with metadata. */
async function commitAs(groupId, topic, partitions) {
  await using(plainKafka().consumer({ groupId, maxWaitTimeInMs: 50 }), async (consumer) => {
    await consumer.subscribe({ topic })
    await consumer.run({ autoCommit: false, eachMessage: async () => {} })
    await consumer.commitOffsets(partitions.map((position) => ({ topic, ...position })))
  })
}

async function transact(topic, transactions, ending = 'commit') {
  await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
    for (const values of transactions) {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: valued(values) })
      await transaction[ending]()
    }
  })
  const end = String(transactions.flat().length + transactions.length)
  await until(async () => (await withAdmin((admin) => admin.fetchTopicOffsets(topic)))[0].high === end, 'the markers')
}

for (const version of [1, 2]) {
  for (const [what, transactions, ending] of [
    ['a marker', [['v'], ['w'], ['x'], ['y'], ['z']], 'commit'],
    ['an aborted record', [['v', 'w', 'x', 'y', 'z']], 'abort'],
  ]) {
    test(`version ${version} notices a recreated topic that has ${what} at the landmark`, async () => {
      const topic = await createTopic()
      const checkpoint = fileCheckpoint(fileOf(topic))
      await transact(topic, [['a', 'b', 'c', 'd']])
      await readValues(topic, { checkpoint })
      const stored = JSON.parse(readFileSync(fileOf(topic)))
      if (version === 1) writeFileSync(fileOf(topic), JSON.stringify({ ...stored, version, topicId: undefined }))
      await deleteTopic(topic)
      await transact(await createTopic({ topic }), transactions, ending)
      await assert.rejects(readValues(topic, { checkpoint }), {
        name: 'DataLossError',
        lost: [{ partition: 0, from: '5', to: null }],
      })
    })
  }
}

test('a topic that is recreated with the very same records, during a read or after its last, is noticed', async () => {
  const large = ['a', 'b', 'c'].map((letter) => letter.repeat(700_000))
  async function fill(topic) {
    await createTopic({ topic, config: { 'retention.ms': -1 } })
    for (const value of large) await produce(topic, valued([value], { timestamp: '1658600952446' }))
  }
  const topic = `recreated-${Date.now()}`
  const recreate = () => deleteTopic(topic).then(() => fill(topic))
  await fill(topic)
  await assert.rejects(readValues(topic, { eachMessage: recreate }), {
    name: 'DataLossError',
    lost: [{ partition: 0, from: '1', to: null }],
  })
  for (const checkpoint of [fileCheckpoint(fileOf(topic)), groupCheckpoint(topic)]) {
    assert.equal((await readValues(topic, { checkpoint, finish: recreate })).records, 3)
    await assert.rejects(readValues(topic, { checkpoint }), /was recreated/)
  }
})

test('a second run on one file is refused, by whatever path, and leaves the first alone', async () => {
  const topic = await topicWith(['a'])
  const file = join(scratchFolder(), 'checkpoint.json')
  const links = scratchFolder()
  symlinkSync(file, join(links, 'link.json'))
  symlinkSync(dirname(file), join(links, 'folder'))
  async function eachMessage() {
    for (const path of [file, relative('.', file), join(links, 'link.json'), join(links, 'folder/checkpoint.json')]) {
      await assert.rejects(readValues(topic, { checkpoint: fileCheckpoint(path) }), /is in use by another run/)
    }
  }
  await readValues(topic, { checkpoint: fileCheckpoint(join(links, 'link.json')), eachMessage })
  assert.deepEqual(
    [(await readValues(topic, { checkpoint: fileCheckpoint(file) })).records, readdirSync(dirname(file))],
    [0, ['checkpoint.json']],
  )
})

test('a file with a hard link is refused under either name, since one of them would fall behind', async () => {
  const topic = await topicWith(['a'])
  const [file, link] = [scratchFolder(), scratchFolder()].map((folder) => join(folder, 'checkpoint.json'))
  await readValues(topic, { checkpoint: fileCheckpoint(file) })
  linkSync(file, link)
  for (const path of [file, link])
    await assert.rejects(readValues(topic, { checkpoint: fileCheckpoint(path) }), /has hard links/)
  assert.deepEqual(readdirSync(dirname(link)), ['checkpoint.json'])
})

test("a consumer's commit in any topic keeps a group from being used, and our own checkpoints do not", async () => {
  const [topic, other] = await Promise.all([topicWith(['a', 'b']), topicWith(['x'])])
  const read = async (from, options) => (await readValues(from, { checkpoint: groupCheckpoint(topic, options) })).values
  assert.deepEqual([await read(other), await read(topic)], [['x'], ['a', 'b']])
  await produce(topic, valued(['c']))
  await setOffsets(topic, other, 0)
  for (const options of [undefined, { takeOver: false }])
    await assert.rejects(read(topic, options), new RegExp(`committed offsets of ${other} in .*takeOver: true`))
  assert.equal(await committedOffset(topic, topic), '2')
  assert.deepEqual([await read(topic, { takeOver: true }), await committedOffset(topic, other)], [['c'], '0'])
  assert.throws(() => groupCheckpoint(topic, { takeOver: 'no' }), /takeOver must be true or false/)
})

test('of runs that start at the same moment, no two read the same record', async () => {
  const topic = await topicWith(['a'])
  const runs = await Promise.allSettled(
    [1, 2, 3].map(() => readValues(topic, { checkpoint: fileCheckpoint(fileOf(topic)) })),
  )
  assert.deepEqual(
    runs.flatMap(({ value }) => value?.values ?? []),
    ['a'],
  )
})

test("a run on another machine, whose socket cannot be seen, is known by its claim's heartbeat", async (t) => {
  const topic = await topicWith(['a'])
  const file = join(scratchFolder(), 'checkpoint.json')
  const beat = () => writeFileSync(`${file}.lock-0123456789abcdef`, String(Date.now()))
  const timer = setInterval(beat, 100)
  t.after(() => clearInterval(timer))
  beat()
  await assert.rejects(readValues(topic, { checkpoint: fileCheckpoint(file) }), /is in use by another run/)
})

test("a group's offset at the log's end, inside an open transaction, means that there is nothing to read yet", async () => {
  const topic = await topicWith(['a'])
  await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
    const transaction = await producer.transaction()
    await transaction.send({ topic, messages: valued(['b', 'c']) })
    await commitAs(topic, topic, [{ partition: 0, offset: '3' }])
    for (const onDataLoss of ['throw', 'continue']) {
      assert.deepEqual(
        await readValues(topic, { checkpoint: groupCheckpoint(topic, { takeOver: true }), onDataLoss }),
        {
          values: [],
          records: 0,
          offsets: { 0: '3' },
        },
      )
    }
  })
})

test(
  "a group with a running consumer of Java's new protocol is refused before any record is handled",
  IN_CI,
  async (t) => {
    const topic = await topicWith(['a'])
    t.after(await consumeWithJava(topic, topic))
    await assert.rejects(
      readValues(topic, { checkpoint: groupCheckpoint(topic), eachMessage: assert.fail }),
      /has running consumers/,
    )
  },
)

test("a damaged file, a newer one or another topic's is an error, and is left as it is", async () => {
  const topic = await topicWith(['a'])
  const file = join(folder, 'damaged.json')
  const stored = (more) => JSON.stringify({ version: 1, topic, partitions: { 0: { next: '0' } }, ...more })
  for (const [content, pattern] of [
    ['', /is damaged: it is not JSON/],
    [stored().slice(0, -2), /is damaged: it is not JSON/],
    ['null', /no version/],
    [stored({ version: 3 }), /has version 3/],
    [stored({ topic: 'other' }), /belongs to topic other/],
    [stored({ partitions: {} }), /no partitions/],
    [stored({ partitions: { 0: { next: '-1' } } }), /partition 0 has no valid position/],
    [stored({ partitions: { 1: { next: '0' } } }), /partition 0 has no valid position/],
  ]) {
    writeFileSync(file, content)
    await assert.rejects(readValues(topic, { checkpoint: fileCheckpoint(file), onDataLoss: 'continue' }), pattern)
    assert.equal(readFileSync(file, 'utf8'), content)
  }
})

test('a group with running consumers is refused before any record is handled', async () => {
  const topic = await topicWith(['a'])
  let refusal
  const read = () => readValues(topic, { checkpoint: groupCheckpoint(topic), eachMessage: assert.fail })
  const eachMessage = async () => void (refusal = await read().catch((error) => error))
  await consume(plainKafka(), topic, { eachMessage, autoCommit: false }, () => refusal, { groupId: topic })
  assert.match(refusal.message, /has running consumers/)
  assert.equal(await committedOffset(topic, topic), '-1')
})
