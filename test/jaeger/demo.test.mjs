import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startJaeger } from '../../scripts/services/jaeger.mjs'
import { storedTrace } from '../support/jaeger.mjs'
import { startDemo } from '../support/programs.mjs'

test("the demo's trace is in a real Jaeger, with its parents, links and attributes", async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const { stdout } = await (
    await startDemo([], { JAEGER_URL: jaeger.url, OTEL_EXPORTER_OTLP_ENDPOINT: jaeger.endpoint })
  ).done
  const traceIds = stdout.match(new RegExp(`(?<=${jaeger.url}/trace/)\\w{32}`, 'g'))
  assert.equal(traceIds.length, 6)

  const spans = await storedTrace(jaeger, traceIds[0], 5)
  assert.deepEqual(
    spans.map(({ service, name }) => `${service}: ${name}`),
    [
      'source: event 1',
      'source: send input',
      'enricher: process input',
      'enricher: send output',
      'notifier: process output',
    ],
  )
  for (const [index, span] of spans.slice(1).entries()) {
    assert.deepEqual(span.references, [{ refType: 'CHILD_OF', traceID: traceIds[0], spanID: spans[index].spanID }])
  }
  const [, sent, processed, forwarded] = spans
  assert.deepEqual(
    [
      processed.tags['messaging.system'],
      processed.tags['span.kind'],
      processed.tags['kafka_otel.record.timestamp_type'],
    ],
    ['kafka', 'consumer', 'CreateTime'],
  )
  assert.equal(typeof sent.tags['messaging.kafka.offset'], 'number')
  assert.equal(processed.tags['messaging.kafka.offset'], sent.tags['messaging.kafka.offset'])

  const batches = await (await fetch(`${jaeger.url}/api/traces?service=archiver`)).json()
  const references = batches.data.flatMap((trace) => trace.spans.flatMap((span) => span.references))
  assert.deepEqual(
    references.filter(({ traceID }) => traceID === traceIds[0]),
    [{ refType: 'FOLLOWS_FROM', traceID: traceIds[0], spanID: forwarded.spanID }],
  )

  const all = await (await fetch(`${jaeger.url}/api/traces?service=enricher`)).json()
  const reasons = all.data
    .flatMap((trace) => trace.spans.flatMap((span) => span.tags))
    .filter(({ key }) => key === 'kafka_otel.context.reasons')
  assert.deepEqual(reasons.map(({ value }) => value).sort(), ['["repeated"]', '["uppercase-hex"]'])
})
