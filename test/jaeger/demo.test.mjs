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

  const spans = await storedTrace(jaeger, traceIds[0], 7)
  const nameOf = ({ service, name }) => `${service}: ${name}`
  const parentOf = ({ references }) => {
    const parent = references.find(({ refType }) => refType === 'CHILD_OF')
    return parent && nameOf(spans.find(({ spanID }) => spanID === parent.spanID))
  }
  assert.equal(spans.length, 7)
  assert.deepEqual(Object.fromEntries(spans.map((span) => [nameOf(span), parentOf(span)])), {
    'source: event 1': undefined,
    'source: send input': 'source: event 1',
    'enricher: process input': 'source: send input',
    'enricher: send output': 'enricher: process input',
    'notifier: process output': 'enricher: send output',
    'archiver: process output': 'enricher: send output',
    'archiver: send archive': 'archiver: process output',
  })
  const [, sent, processed] = spans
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

  // The second and third events lose their context on the way, so those records' traces start at the enricher.
  for (const [index, count] of [6, 5, 5].entries()) {
    const names = (await storedTrace(jaeger, traceIds[3 + index], count)).map(nameOf)
    assert.equal(names.filter((name) => name === 'archiver: send archive').length, 1)
  }

  const all = await (await fetch(`${jaeger.url}/api/traces?service=enricher`)).json()
  const reasons = all.data
    .flatMap((trace) => trace.spans.flatMap((span) => span.tags))
    .filter(({ key }) => key === 'kafka_otel.context.reasons')
  assert.deepEqual(reasons.map(({ value }) => value).sort(), ['["repeated"]', '["uppercase-hex"]'])
})
