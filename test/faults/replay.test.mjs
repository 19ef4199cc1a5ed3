import assert from 'node:assert/strict'
import { test } from 'node:test'
import { readTopic } from 'kafka-otel/reader'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { createTopic, plainKafka, untilServed, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { start } from '../support/programs.mjs'

const LETTERS = 30_000

test('on three brokers', async (t) => {
  const properties = { 'broker.session.timeout.ms': 3000, 'broker.heartbeat.interval.ms': 500 }
  const { brokers, nodes, stop } = await startKafka({ size: 3, properties })
  t.after(stop)
  const env = { KAFKA_BROKERS: brokers.join() }
  const kafka = plainKafka({ brokers })
  const [source, letters] = await Promise.all([6, 3].map((partitions) => createTopic({ partitions, kafka })))
  const lonely = 'unreplicated'
  const replicaAssignment = [1, 2, 3].map((node, partition) => ({ partition, replicas: [node] }))
  const configEntries = [{ name: 'min.insync.replicas', value: '1' }]
  await using(kafka.admin(), (admin) =>
    admin.createTopics({ topics: [{ topic: lonely, replicaAssignment, configEntries }], waitForLeaders: false }),
  )
  await untilServed(lonely, 3, kafka)
  await using(kafka.producer(), async (producer) => {
    await producer.send({ topic: lonely, messages: [0, 1, 2].map((partition) => ({ partition, value: 'v' })) })
    for (let first = 0; first < LETTERS; first += 1000) {
      const headers = (n) => ({ 'dlq.topic': source, 'dlq.partition': String(n % 6) })
      await producer.send({
        topic: letters,
        messages: Array.from({ length: 1000 }, (_, n) => ({ key: String(first + n), value: 'v', headers: headers(n) })),
      })
    }
  })
  await using(kafka.admin(), (admin) =>
    admin.setOffsets({
      groupId: 'g',
      topic: lonely,
      partitions: [0, 1, 2].map((partition) => ({ partition, offset: '1' })),
    }),
  )
  async function arrived() {
    const keys = []
    await readTopic(kafka, { topic: source, eachMessage: ({ message }) => void keys.push(String(message.key)) })
    return keys.length
  }

  await t.test('every letter arrives once after a replay has been killed, and a leader under the next', async () => {
    const replay = () =>
      start(process.execPath, ['dist/cli/main.js', 'replay', letters, '--yes', '--rate', '4000'], { env })
    const killed = replay()
    await until(async () => (await arrived()) > 2000, 'the first letters')
    killed.child.kill('SIGKILL')
    await killed.done
    const before = await arrived()
    assert.ok(before < LETTERS)
    const second = replay()
    await until(async () => (await arrived()) > before + 1000, 'more letters')
    await nodes[2].stop()
    const { code, stdout, stderr } = await second.done
    assert.equal(code, 0, stderr)
    assert.ok(JSON.parse(stdout).alreadyReplayed >= before)
    assert.equal(await arrived(), LETTERS)
    const { alreadyReplayed, sent } = (await reports(['replay', letters, '--yes'], env)).report
    assert.deepEqual([alreadyReplayed, sent], [LETTERS, 0])
  })

  await t.test('a partition with no leader is named, and the rest is read', async () => {
    const [doctor, read, group] = await Promise.all(
      [
        ['doctor', lonely, '--json'],
        ['read', lonely],
        ['group', 'g', '--watch', '0s'],
      ].map((args) => reports(args, env)),
    )
    for (const { stderr } of [doctor, read, group]) assert.match(stderr, /unreplicated, partition 2 has no leader/)
    assert.deepEqual([doctor.report.records, doctor.report.complete, read.lines.length, read.code], [2, false, 2, 2])
    assert.deepEqual(
      [group.report.partitions.map(({ verdict }) => verdict), group.report.complete],
      [['caught-up', 'caught-up', 'unknown'], false],
    )
  })
})
