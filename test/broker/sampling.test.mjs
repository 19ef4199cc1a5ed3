import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ParentBasedSampler, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace'
import { linkAwareSampler, traceKafka, withBatchSpan } from 'kafka-otel'
import { consume, createTopic, plainKafka, using } from '../support/broker.mjs'
import { idOf, linksOf, named, parentOf, recordingProvider, spans } from '../support/recorder.mjs'

test('at 10%, each sampled input is linked from every stage, and no link leads to a span that was not stored', async () => {
  const topic = await createTopic()
  const sampler = linkAwareSampler(new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(0.1) }))
  const tracerProvider = recordingProvider({ sampler })
  const traced = (groupId, options) => traceKafka(plainKafka(), { tracerProvider, groupId, ...options })
  await using(traced().producer(), async (producer) => {
    for (let n = 0; n < 300; n++) await producer.send({ topic, messages: [{ value: 'v' }] })
  })

  let seen = 0
  const work = () => tracerProvider.getTracer('test').startSpan('database').end()
  const eachBatch = async ({ batch }) => void ((seen += batch.messages.length), work())
  await consume(traced('batch'), topic, { eachBatch }, () => seen === 300, { config: { maxBytesPerPartition: 1000 } })
  await consume(
    traced('link', { relation: 'link' }),
    topic,
    { eachMessage: async () => void seen++ },
    () => seen === 600,
  )
  const buffer = []
  const flush = () => withBatchSpan(buffer.splice(0, 10), () => {}, { tracerProvider, groupId: 'fan-in' })
  let timer
  const eachMessage = async (record) => void (seen++, buffer.push(record), (timer ??= setInterval(flush, 1)))
  await consume(traced('buffer'), topic, { eachMessage }, () => seen === 900 && buffer.length === 0)
  clearInterval(timer)

  const inputs = named(`send ${topic}`).map(idOf)
  assert.ok(inputs.length > 5 && inputs.length < 100)
  const stage = (group) => spans.filter(({ attributes }) => attributes['messaging.consumer.group.name'] === group)
  for (const group of ['batch', 'link', 'fan-in']) {
    const own = stage(group).map(idOf)
    const outward = stage(group)
      .flatMap(linksOf)
      .filter((id) => !own.includes(id))
    assert.deepEqual([...new Set(outward)], inputs, group)
  }
  assert.deepEqual(stage('batch').map(parentOf).filter(Boolean), inputs)
  const worked = named('database').map(parentOf)
  for (const batch of stage('batch')) assert.ok(parentOf(batch) || worked.includes(idOf(batch)))
  assert.ok(stage('link').length < 150)
})
