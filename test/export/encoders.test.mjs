// Our encoders against the stock serializers of whichever SDK line is installed.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { JsonTraceSerializer, ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer'
import { resourceFromAttributes } from '@opentelemetry/resources'
import { TracerProvider } from '@opentelemetry/sdk-trace'
import fc from 'fast-check'
import { otlpSpanProcessor } from 'kafka-otel/node'
import { spansIn, startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { parseTraceRequest } from '../../scripts/services/otlp-schema.mjs'
import { spanLists } from '../support/arbitrary-spans.mjs'
import { SEED } from '../support/fakes.mjs'

/** OTLP lets a writer leave out a field that has its default, though not an attribute's value. */
function withoutDefaults(node, key) {
  if (Array.isArray(node)) return node.map((item) => withoutDefaults(item))
  if (typeof node !== 'object' || node === null || key === 'value') return node
  const isDefault = (value) => !value || value.length === 0
  const entries = Object.entries(node).filter(([, value]) => !isDefault(value))
  return Object.fromEntries(entries.map(([name, value]) => [name, withoutDefaults(value, name)]))
}

/** Each span with its resource and scope, in an order that does not depend on how they were grouped. */
function fieldsIn(bodies) {
  const rows = bodies
    .flatMap((body) => withoutDefaults(parseTraceRequest(Buffer.from(body))).resourceSpans)
    .flatMap(({ scopeSpans, ...resource }) =>
      scopeSpans.flatMap(({ spans, ...scope }) => spans.map((span) => ({ resource, scope, span }))),
    )
  const keyOf = ({ span, scope }) =>
    JSON.stringify([span.spanId, span.traceId, span.name, span.startTimeUnixNano, scope.scope.name])
  return rows.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : Number(keyOf(a) > keyOf(b))))
}

for (const [protocol, stock] of [
  ['http/protobuf', ProtobufTraceSerializer],
  ['http/json', JsonTraceSerializer],
]) {
  test(`${protocol}: any spans arrive as the stock serializer writes them, field by field`, async (t) => {
    const receiver = await startReceiver()
    t.after(receiver.stop)
    const processor = otlpSpanProcessor({ endpoint: receiver.endpoint, protocol })
    const property = fc.asyncProperty(spanLists, async (spans) => {
      // Three times, so that the bytes of repeated attributes are made and then reused.
      const repeated = spans.flatMap((span) => [span, span, span])
      for (const span of repeated) processor.onEnd(span)
      await processor.forceFlush()
      assert.deepEqual(fieldsIn(receiver.bodies.splice(0)), fieldsIn([stock.serializeRequest(repeated)]))
    })
    await fc.assert(property, { ...SEED, numRuns: 250 })
    await processor.shutdown()
  })

  test(`${protocol}: whatever another library gives the SDK, the request is valid and has every span`, async (t) => {
    const receiver = await startReceiver()
    t.after(receiver.stop)
    const processor = otlpSpanProcessor({ endpoint: receiver.endpoint, protocol })
    const provider = new TracerProvider({ spanProcessors: [processor] })
    const odd = fc.constantFrom(undefined, null, 2, -1, 99.5, 'text', {}, { code: 'two', message: {} }, { code: 2 })
    const property = fc.asyncProperty(fc.array(odd, { minLength: 7, maxLength: 7 }), async (values) => {
      const [scope, version, name, kind, status, event, traceId] = values
      const links = [{ context: { traceId, spanId: 'xyz', traceFlags: 1 } }]
      const span = provider.getTracer(scope, version).startSpan(name, { kind, links })
      span
        .addEvent(event)
        .setStatus(status ?? 2)
        .end()
      provider.getTracer('good').startSpan('good').end()
      await processor.forceFlush()
      const scopes = parseTraceRequest(receiver.bodies.pop()).resourceSpans[0].scopeSpans
      const spans = scopes.flatMap((one) => one.spans)
      const texts = [
        ...scopes.flatMap((one) => [one.scope.name, one.scope.version]),
        ...spans.flatMap((one) => [one.name, one.status?.message, one.events?.[0]?.name]),
      ]
      assert.deepEqual([spans.length, texts.filter((text) => typeof (text ?? '') !== 'string')], [2, []])
      for (const one of spans)
        assert.ok([1, 2, 3, 4, 5].includes(one.kind) && [0, 1, 2].includes(one.status?.code ?? 0) && !one.links?.length)
    })
    await fc.assert(property, { ...SEED, numRuns: 100 })
    await processor.shutdown()
  })

  test(`${protocol}: a resource that resolves late is awaited, and the given headers are sent`, async (t) => {
    const seen = []
    const onBody = (body, { headers }) => seen.push([spansIn(body)[0].resource, headers['api-key']])
    const { endpoint, stop } = await startReceiver({ onBody })
    t.after(stop)
    const resource = resourceFromAttributes({
      early: 1,
      late: new Promise((resolve) => setTimeout(resolve, 50, 'here')),
    })
    const spanProcessors = [otlpSpanProcessor({ endpoint, protocol, headers: { 'api-key': 'k' } })]
    const provider = new TracerProvider({ resource, spanProcessors })
    provider.getTracer('test').startSpan('first').end()
    await provider.shutdown()
    assert.deepEqual(seen, [[{ early: 1, late: 'here' }, 'k']])
  })
}
