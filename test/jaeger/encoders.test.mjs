import assert from 'node:assert/strict'
import { test } from 'node:test'
import { createTraceState, ROOT_CONTEXT, SpanKind, trace } from '@opentelemetry/api'
import { resourceFromAttributes } from '@opentelemetry/resources'
import { TracerProvider } from '@opentelemetry/sdk-trace'
import fc from 'fast-check'
import { otlpSpanProcessor } from 'kafka-otel/node'
import { startJaeger } from '../../scripts/services/jaeger.mjs'
import { spanLists } from '../support/arbitrary-spans.mjs'
import { PARENT_ID, SEED } from '../support/fakes.mjs'
import { storedTrace } from '../support/jaeger.mjs'

test('a real Jaeger reads back what is exported over protobuf, JSON and gRPC', async (t) => {
  const jaeger = await startJaeger()
  t.after(jaeger.stop)
  const warn = t.mock.method(console, 'warn')
  for (const [index, protocol] of ['http/protobuf', 'http/json', 'grpc'].entries()) {
    const processor = otlpSpanProcessor({
      protocol,
      endpoint: protocol === 'grpc' ? jaeger.grpcEndpoint : jaeger.endpoint,
    })
    const resource = resourceFromAttributes({ 'service.name': protocol })
    const tracer = new TracerProvider({ resource, spanProcessors: [processor] }).getTracer('scope', '1.2')
    const traceId = String(index + 1).repeat(32)
    const parent = { traceId, spanId: PARENT_ID, traceFlags: 1, isRemote: true, traceState: createTraceState('a=1') }
    const attributes = { text: 'É🐎', negative: -5, large: 2 ** 40, half: 0.5, yes: true, list: ['a', 'b'] }
    const links = [{ context: { traceId: 'f'.repeat(32), spanId: 'e'.repeat(16), traceFlags: 1 } }]
    const options = { kind: SpanKind.CONSUMER, attributes, links, startTime: [1_800_000_000, 123_456_000] }
    const span = tracer.startSpan('work', options, trace.setSpanContext(ROOT_CONTEXT, parent))
    span.addEvent('retry', { attempt: 2 }).setStatus({ code: 2, message: 'failed' }).end([1_800_000_002, 123_456_000])
    // In the same request: one span that a collector cannot parse would cost all the others.
    tracer.startSpan('odd', { attributes: { a: NaN, b: -Infinity, c: 1e30, d: -(2 ** 63) } }).end()
    for (const other of fc.sample(spanLists, { ...SEED, numRuns: 30 }).flat()) processor.onEnd(other)
    await processor.shutdown()

    const [{ name, service, startTime, duration, tags, references, logs }] = await storedTrace(jaeger, traceId, 1)
    assert.deepEqual([name, service, startTime, duration], ['work', protocol, 1_800_000_000_123_456, 2_000_000])
    assert.deepEqual(
      [...Object.keys(attributes), 'span.kind', 'otel.status_description', 'otel.scope.version', 'w3c.tracestate'].map(
        (key) => tags[key],
      ),
      ['É🐎', -5, 2 ** 40, 0.5, true, '["a","b"]', 'consumer', 'failed', '1.2', 'a=1'],
    )
    assert.deepEqual(
      references.map(({ refType, spanID }) => [refType, spanID]),
      [
        ['CHILD_OF', PARENT_ID],
        ['FOLLOWS_FROM', 'e'.repeat(16)],
      ],
    )
    assert.deepEqual(logs[0].fields.map(({ value }) => value).sort(), [2, 'retry'])
  }
  assert.equal(warn.mock.callCount(), 0)
})
