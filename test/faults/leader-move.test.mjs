import assert from 'node:assert/strict'
import { test } from 'node:test'
import { traceProducer } from 'kafka-otel'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { plainKafka, until, untilServed, using } from '../support/broker.mjs'
import { named } from '../support/recorder.mjs'

test('a send that kafkajs resolves in part, after a planned move of a leader, fails its span', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const cluster = await startKafka({ size: 2, properties: { 'min.insync.replicas': 1 } })
  t.after(cluster.stop)
  // Records are lost only if the healthy broker has answered by the time of the retry.
  const kafka = plainKafka({ brokers: cluster.brokers, retry: { initialRetryTime: 1000 } })
  const topic = 'orders'
  const messages = Array.from({ length: 100 }, (_, n) => ({ key: String(n), value: 'v' }))
  const onBrokers = (...ids) => ids.map((id, partition) => ({ partition, replicas: [id] }))

  await using(kafka.admin(), async (admin) => {
    await admin.createTopics({ topics: [{ topic, replicaAssignment: onBrokers(1, 2) }], waitForLeaders: false })
    await untilServed(topic, 2, kafka)
    await using(traceProducer(kafka.producer()), async (producer) => {
      await producer.send({ topic, messages })
      assert.equal(warn.mock.callCount(), 0)
      await admin.alterPartitionReassignments({ topics: [{ topic, partitionAssignment: onBrokers(1, 1) }] })
      await until(async () => (await admin.listPartitionReassignments({})).topics.length === 0, 'the move')
      await untilServed(topic, 2, kafka)
      await producer.send({ topic, messages })
    })
  })
  const ends = await using(kafka.admin(), (admin) => admin.fetchTopicOffsets(topic))
  const missing = 200 - ends.reduce((sum, { high }) => sum + Number(high), 0)
  assert.ok(missing > 0, `kafkajs lost ${missing} records`)
  assert.deepEqual(
    named(`send ${topic}`).map(({ attributes }) => attributes['error.type']),
    [undefined, 'UNACKNOWLEDGED_RECORDS'],
  )
  assert.match(warn.mock.calls[0].arguments[0], new RegExp(`acknowledged ${missing} of its 100 records`))
})
