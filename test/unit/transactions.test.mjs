import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { SpanKind, SpanStatusCode } from '@opentelemetry/api'
import { hrTimeToMilliseconds } from '@opentelemetry/core'
import { traceConsumer, traceProducer } from 'kafka-otel'
import { fakeProducer } from '../support/fakes.mjs'
import { idOf, inSpan, linksOf, named, only, parentOf, spans } from '../support/recorder.mjs'

const outcome = () => only('transaction').attributes['kafka_otel.transaction.outcome']
const request = (topic) => ({ topic, messages: [{ value: 'v' }] })
const fail = () => Promise.reject(new RangeError('fenced'))

test('a send nests under the transaction only while the active span is the same', async () => {
  await inSpan('job', async () => {
    const transaction = await traceProducer(fakeProducer()).transaction()
    await transaction.send(request('nested'))
    await inSpan('step', () => transaction.send(request('linked')))
    await transaction.commit()
  })
  const id = idOf(only('transaction'))
  assert.deepEqual([outcome(), parentOf(only('transaction'))], ['committed', idOf(only('job'))])
  assert.deepEqual([parentOf(only('send nested')), linksOf(only('send nested'))], [id, []])
  assert.deepEqual([parentOf(only('send linked')), linksOf(only('send linked'))], [idOf(only('step')), [id]])
})

test('the first commit or abort to settle gives the outcome', async () => {
  const client = { transaction: async () => ({ commit: () => new Promise(setImmediate), abort: async () => {} }) }
  const transaction = await traceProducer(client).transaction()
  await Promise.all([transaction.commit(), transaction.abort()])
  assert.deepEqual([outcome(), only('transaction').status.code], ['aborted', SpanStatusCode.UNSET])
})

test('a failed commit is not undone by the abort that follows it', async () => {
  const transaction = await traceProducer({
    transaction: async () => ({ commit: fail, abort: async () => {} }),
  }).transaction()
  await transaction.commit().catch(() => transaction.abort())
  assert.deepEqual([outcome(), only('transaction').attributes['error.type']], ['failed', 'RangeError'])
})

test('a transaction that cannot begin has failed', async () => {
  await assert.rejects(traceProducer({ transaction: fail }).transaction(), /fenced/)
  assert.equal(outcome(), 'failed')
})

test('disconnect abandons an open transaction, through any wrapper of the producer', async () => {
  const producer = traceProducer(fakeProducer())
  await producer.transaction()
  await traceProducer(producer, { maxLinks: 5 }).disconnect()
  assert.equal(outcome(), 'abandoned')
})

test('a commit span names the topic, partition and offset only where there is one', async () => {
  const consumer = traceConsumer(
    { commitOffsets: async () => {} },
    { groupId: 'g', shouldTrace: (topic) => topic !== 'quiet' },
  )
  const at = (topic, partition) => ({ topic, partition, offset: '8' })
  for (const offsets of [
    [at('a', 1)],
    [at('a', 1), at('a', 2)],
    [at('a', 1), at('b', 1)],
    undefined,
    [at('quiet', 1)],
  ]) {
    await consumer.commitOffsets(offsets)
  }
  const described = spans.map(({ name, attributes }) =>
    [name, attributes['messaging.destination.partition.id'], attributes['messaging.kafka.offset']].join(' ').trim(),
  )
  assert.deepEqual(described, ['commit a 1 8', 'commit a', 'commit', 'commit'])
  const [{ kind, attributes }] = named('commit a')
  assert.deepEqual(
    [kind, attributes['messaging.operation.type'], attributes['messaging.consumer.group.name']],
    [SpanKind.CLIENT, 'settle', 'g'],
  )
})

test('under shouldTrace a transaction has a span only if one of its topics is traced', async () => {
  const producer = traceProducer(fakeProducer(), { shouldTrace: (topic) => topic === 'loud' })
  async function transact(...topics) {
    const transaction = await producer.transaction()
    await sleep(5)
    for (const topic of topics) await transaction.send(request(topic))
    await transaction.commit()
  }
  await transact('quiet')
  await transact()
  await traceConsumer({ commitOffsets: async () => {} }, { shouldTrace: () => false }).commitOffsets()
  await assert.rejects(traceProducer({ transaction: fail }, { shouldTrace: () => false }).transaction())
  assert.deepEqual(spans, [])
  await transact('quiet', 'loud')
  assert.deepEqual([outcome(), parentOf(only('send loud'))], ['committed', idOf(only('transaction'))])
  assert.ok(hrTimeToMilliseconds(only('transaction').startTime) < hrTimeToMilliseconds(only('send loud').startTime))
})
