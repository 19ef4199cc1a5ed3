// One table of a consumer's health, for any of the four client APIs. client-suite.mjs describes the driver.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { consumerStatus } from 'kafka-otel'
import { createTopic, deleteBefore, plainKafka, produce, setOffsets, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { lagByKafkasTool } from '../support/java.mjs'
import { recordLag, valuesBy } from '../support/metrics.mjs'
import { named } from '../support/recorder.mjs'

const many = (length, more) => Array.from({ length }, () => ({ value: 'v', ...more }))

function gate(t) {
  let release
  const released = new Promise((resolve) => (release = resolve))
  t.after(release)
  return { release, released }
}

export function healthSuite(driver, it, opened) {
  it('a partition that moves is in the lag of one member, and the move is counted where the client tells', async (t) => {
    const topic = await createTopic({ partitions: 2 })
    const lags = [recordLag(), recordLag()]
    const join = (lag) =>
      opened(
        t,
        driver.consumer(topic, () => {}, lag.options),
      )
    await join(lags[0])
    await lags[0].becomes({ 0: 0, 1: 0 })
    await join(lags[1])
    const held = async () => (await Promise.all(lags.map((lag) => lag.read()))).map((lag) => Object.keys(lag).join())
    await until(async () => (await held()).sort().join(' ') === '0 1', 'a partition each')
    const events = await valuesBy(lags[0].collect, 'kafka_otel.consumer.events', 'kafka_otel.consumer.event')
    // A group may take more than one round to settle.
    if (driver.tellsEvents) assert.ok(events.join >= 2 && events.rebalance >= 1, JSON.stringify(events))
    else assert.deepEqual(events, {})
  })

  it('lag rises while a handler hangs, and is 0 after it, also behind the marker of a transaction', async (t) => {
    const topic = await createTopic()
    await produce(topic, many(500, { timestamp: String(Date.now() - 60_000) }))
    const lag = recordLag()
    const { release, released } = gate(t)
    let seen = 0
    await opened(
      t,
      driver.consumer(topic, async () => void (++seen === 4 && (await released)), lag.options),
    )
    await lag.becomes({ 0: 497 })
    const before = (await lag.read('lag_time'))[0]
    await produce(topic, many(100))
    await lag.becomes({ 0: 597 })
    assert.ok(before >= 60 && (await lag.read('lag_time'))[0] > before)
    release()
    await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: many(1) })
      await transaction.commit()
    })
    await until(() => seen === 601, 'the last record')
    await new Promise((resolve) => setTimeout(resolve, 700))
    await lag.becomes({ 0: 0 })
    assert.deepEqual(await lag.read('lag_time'), { 0: 0 })
  })

  for (const protocol of driver.protocols ?? []) {
    it(`the lag of a stuck member is what kafka-consumer-groups says, on the ${protocol} protocol`, async (t) => {
      const topic = await createTopic()
      await produce(topic, many(100))
      await setOffsets(topic, topic, 30)
      const [lag, { release, released }] = [recordLag(), gate(t)]
      await opened(
        t,
        driver.consumer(topic, () => released, lag.options, { protocol, commits: false }),
      )
      await lag.becomes({ 0: 70 })
      assert.equal(await lagByKafkasTool(topic), 70)
      const [{ verdict, lag: seen, member }] = (await reports(['group', topic, '--watch', '100ms'])).report.partitions
      assert.deepEqual([verdict, seen, typeof member.clientId], ['stalled', 70, 'string'])
      release()
      await lag.becomes({ 0: 0 })
    })
  }

  it('a stuck record is named on the console, in a span of its own and in the status', async (t) => {
    const warn = t.mock.method(console, 'warn', () => {})
    const topic = await createTopic()
    await produce(topic, many(3, { headers: { traceparent: TRACEPARENT } }))
    const { release, released } = gate(t)
    let seen = 0
    const handler = async () => void (++seen === 2 && (await released))
    const { client } = await opened(t, driver.consumer(topic, handler, { stuckAfterMs: 300 }))
    await until(() => warn.mock.callCount() > 0, 'the line')
    assert.match(
      warn.mock.calls[0].arguments[0],
      new RegExp(`${topic}, partition 0, offset 1 .*${TRACE_ID}.*of 300 ms`),
    )
    assert.equal(named(`stuck ${topic}`)[0].spanContext().traceId, TRACE_ID)
    const { state, running } = consumerStatus(client)
    assert.deepEqual(
      [state, running.map(({ runningMs, ...record }) => [record, runningMs > 300])],
      ['stuck', [[{ topic, partition: 0, offset: '1', traceId: TRACE_ID, delivery: 1 }, true]]],
    )
    release()
    await until(() => seen === 3 && consumerStatus(client).running.length === 0, 'the last record')
    assert.equal(consumerStatus(client).state, 'running')
  })

  it('records behind an open transaction are blocked, and are no lag', async (t) => {
    const topic = await createTopic()
    const lag = recordLag()
    let seen = 0
    await opened(
      t,
      driver.consumer(topic, () => void seen++, lag.options),
    )
    await lag.becomes({ 0: 0 }, 'blocked')
    await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: many(50) })
      await lag.becomes({ 0: 50 }, 'blocked')
      assert.deepEqual([await lag.read(), seen], [{ 0: 0 }, 0])
      await transaction.commit()
    })
    await lag.becomes({ 0: 0 }, 'blocked')
  })

  it('with default settings, what retention removed while the service was down is lost, once', async (t) => {
    const topic = await createTopic({ partitions: 2 })
    await produce(topic, [...many(100, { partition: 0 }), ...many(20, { partition: 1 })])
    await using(plainKafka().admin(), async (admin) => {
      await admin.setOffsets({
        groupId: topic,
        topic,
        partitions: [0, 1].map((partition) => ({ partition, offset: '10' })),
      })
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '70' }] })
    })
    const lag = recordLag()
    let seen = 0
    await opened(
      t,
      driver.consumer(topic, () => void seen++, lag.options, { defaults: true }),
    )
    await until(() => seen === 40, 'the records')
    await lag.becomes({ 0: 0, 1: 0 })
    assert.deepEqual(await lag.read('lost'), { 0: 60, 1: 0 })
  })

  it("a transaction's marker is no lag while another topic keeps the handler busy", async (t) => {
    const [quiet, busy] = await Promise.all([createTopic(), createTopic()])
    await using(plainKafka().producer({ transactionalId: quiet }), async (producer) => {
      const transaction = await producer.transaction()
      await transaction.send({ topic: quiet, messages: many(1) })
      await produce(busy, many(1))
      await transaction.commit()
    })
    const [lag, { release, released }] = [recordLag(), gate(t)]
    const byTopic = () => valuesBy(lag.collect, 'kafka_otel.consumer.lag', 'messaging.destination.name')
    let seen = 0
    // The first two wait for nothing, so that the marker has been read when the handler gets busy.
    const handler = async () => void (++seen > 2 && (await released))
    const options = { ...lag.options, lag: { intervalMs: 1000 } }
    await opened(t, driver.consumer(quiet, handler, options, { topics: [quiet, busy] }))
    await until(() => seen === 2, 'the first records')
    // kafkajs passes a marker only in a batch of its own, which would wait behind the handler.
    if (driver.name === 'kafkajs') await until(async () => (await byTopic())[quiet] === 0, 'the marker')
    await produce(busy, many(5))
    await until(
      async () => (await byTopic())[busy] === 5 && (await byTopic())[quiet] === 0,
      'no lag on the quiet topic',
    )
    release()
  })

  it('what retention has removed before the group read it is lost, and is no lag', async (t) => {
    const topic = await createTopic()
    await produce(topic, many(510))
    await setOffsets(topic, topic, 10)
    const [lag, { release, released }] = [recordLag(), gate(t)]
    let seen = 0
    await opened(
      t,
      driver.consumer(topic, async () => void (seen++, await released), lag.options),
    )
    await lag.becomes({ 0: 500 })
    await until(() => seen === 1, 'the first record')
    await produce(topic, many(40))
    await deleteBefore(topic, 550)
    // Longer than the monitor waits for records that the client has read.
    await sleep(3500)
    release()
    await lag.becomes({ 0: 0 })
    // The client delivers what it had fetched by then.
    await until(async () => (await lag.read('lost'))[0] + seen === 540, 'each record to be handled or lost', 20_000)
  })
}
