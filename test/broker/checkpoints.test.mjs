import assert from 'node:assert/strict'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileCheckpoint, groupCheckpoint } from 'kafka-otel/reader'
import { committedOffset, consume, createTopic, plainKafka, produce, until, untilServed } from '../support/broker.mjs'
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

test('a version 1 file opens whole, and so does a version 1 commit', async () => {
  const topic = 'checkpoint-fixture'
  const fixture = new URL('../fixtures/checkpoint-v1.json', import.meta.url)
  const file = join(folder, 'fixture.json')
  const written = { key: 'k', timestamp: '1658600952446' }
  await deleteTopic(topic)
  await createTopic({ topic, partitions: 2, config: { 'retention.ms': -1 } })
  await produce(topic, valued(['a', 'b'], written))

  await readValues(topic, { checkpoint: groupCheckpoint(topic) })
  const [{ partitions }] = await withAdmin((admin) => admin.fetchOffsets({ groupId: topic, topics: [topic] }))
  const { digest } = JSON.parse(readFileSync(fixture)).partitions[0].landmark
  assert.deepEqual(
    partitions.find(({ partition }) => partition === 0),
    { partition: 0, offset: '2', metadata: `kafka-otel:1:1:${digest}` },
  )

  await produce(topic, valued(['c'], written))
  copyFileSync(fixture, file)
  for (const checkpoint of [fileCheckpoint(file), groupCheckpoint(topic)]) {
    assert.deepEqual((await readValues(topic, { checkpoint })).values, ['c'])
  }
})

test("a damaged file, a newer one or another topic's is an error, and is left as it is", async () => {
  const topic = await topicWith(['a'])
  const file = join(folder, 'damaged.json')
  const stored = (more) => JSON.stringify({ version: 1, topic, partitions: { 0: { next: '0' } }, ...more })
  for (const [content, pattern] of [
    ['', /is damaged: it is not JSON/],
    [stored().slice(0, -2), /is damaged: it is not JSON/],
    ['null', /no version/],
    [stored({ version: 2 }), /has version 2/],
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
