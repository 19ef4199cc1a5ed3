import assert from 'node:assert/strict'
import { test } from 'node:test'
import { traceparent } from '../support/fakes.mjs'
import { inline, succeed } from '../support/programs.mjs'

const env = {
  OTEL_TRACES_EXPORTER: 'none',
  OTEL_TRACES_SAMPLER: 'parentbased_always_off',
  KAFKA_OTEL_FOLLOW_LINKS: 'true',
}
const program = (ownSdk = '') =>
  inline(`
    import 'kafka-otel/register'
    import { trace } from '@opentelemetry/api'
    import { TracerProvider } from '@opentelemetry/sdk-trace'
    import { Kafka } from 'kafkajs'
    import { withBatchSpan } from 'kafka-otel'
    import { testRecord } from 'kafka-otel/testing'
    ${ownSdk}
    new Kafka({ brokers: [] }).consumer({ groupId: 'never-connects' })
    for (const traceparent of ['${traceparent(1)}', '${traceparent(2, '00')}'])
      withBatchSpan([testRecord({ headers: { traceparent } })], (span) => console.log(span.isRecording()))`)

test('KAFKA_OTEL_FOLLOW_LINKS keeps the batch of a sampled record, and no other', async () => {
  assert.equal((await succeed(...program(), { env })).stdout, 'true\nfalse\n')
})

test("beside an SDK of the application's own, it says that it has no effect", async () => {
  const { stderr } = await succeed(...program('trace.setGlobalTracerProvider(new TracerProvider())'), { env })
  assert.match(stderr, /KAFKA_OTEL_FOLLOW_LINKS cannot change the sampler/)
})
