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
  const messages = Array.from({ length: 100 }, (_, n) => ({ key: String(n), value: 'v' }))
  const onBrokers = (...ids) => ids.map((id, partition) => ({ partition, replicas: [id] }))

  /** Gives the number of records that kafkajs has lost in the second of two sends. */
  async function sendAcrossMove(admin, topic) {
    await admin.createTopics({ topics: [{ topic, replicaAssignment: onBrokers(1, 2) }], waitForLeaders: false })
    await untilServed(topic, 2, kafka)
    await using(traceProducer(kafka.producer()), async (producer) => {
      await producer.send({ topic, messages })
      await admin.alterPartitionReassignments({ topics: [{ topic, partitionAssignment: onBrokers(1, 1) }] })
      await until(async () => (await admin.listPartitionReassignments({})).topics.length === 0, 'the move')
      await untilServed(topic, 2, kafka)
      await producer.send({ topic, messages })
    })
    // A broker may still name the old leader.
    const askAnew = () => using(kafka.admin(), (fresh) => fresh.fetchTopicOffsets(topic))
    const ends = await until(() => askAnew().catch(() => undefined), 'the offsets')
    return 200 - ends.reduce((sum, { high }) => sum + Number(high), 0)
  }

  // The loss is a race inside kafkajs, and a try that loses nothing must not be blamed.
  let missing = 0
  for (let tries = 0; missing <= 0 && tries < 6; tries++) {
    missing = await using(kafka.admin(), (admin) => sendAcrossMove(admin, `orders-${tries}`))
    assert.deepEqual(
      [named(`send orders-${tries}`).map(({ attributes }) => attributes['error.type']), warn.mock.callCount()],
      missing > 0 ? [[undefined, 'UNACKNOWLEDGED_RECORDS'], 1] : [[undefined, undefined], 0],
    )
  }
  assert.ok(missing > 0, 'kafkajs lost no record')
  assert.match(warn.mock.calls[0].arguments[0], new RegExp(`acknowledged ${missing} of its 100 records`))
})
