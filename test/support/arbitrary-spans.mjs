// Ended spans of any kind, as plain objects with what a span processor reads.
import { createTraceState } from '@opentelemetry/api'
import fc from 'fast-check'

const hex = (length) =>
  fc
    .uint8Array({ minLength: length, maxLength: length })
    .map((bytes) => Buffer.from([1, ...bytes.subarray(1)]).toString('hex'))
const text = fc.oneof(
  fc.constantFrom(
    '',
    'kafka',
    'orders',
    '"\\\n\0',
    '\ud800',
    'a\udc00b',
    'é'.repeat(64),
    'x'.repeat(127),
    'x'.repeat(20_000),
  ),
  fc.string({ unit: 'binary', maxLength: 60 }),
)
const number = fc.oneof(
  fc.constantFrom(
    0,
    1,
    -1,
    127,
    128,
    2 ** 31,
    -(2 ** 31),
    2 ** 32,
    2 ** 53 - 1,
    2 ** 53 + 2,
    -(2 ** 62),
    2 ** 63 - 1024,
  ),
  fc.maxSafeInteger(),
  fc.double({ min: -1e15, max: 1e15, noNaN: true }).map((value) => value || 0),
)
const scalars = [text, number, fc.boolean()]
const value = fc.oneof(...scalars, ...scalars.map((item) => fc.array(fc.option(item), { maxLength: 3 })))
const attributes = fc.dictionary(fc.oneof(fc.constantFrom('a', 'b', 'c'), text.filter(Boolean)), value, {
  maxKeys: 5,
  noNullPrototype: true,
})
const time = fc.tuple(fc.integer({ min: 0, max: 4e9 }), fc.constantFrom(0, 1, 999_999_999, 123_456_789))
const dropped = fc.constantFrom(0, 0, 1, 300)
const context = fc.record({
  traceId: hex(16),
  spanId: hex(8),
  traceFlags: fc.constantFrom(0, 1, 3),
  isRemote: fc.constantFrom(undefined, true, false),
  traceState: fc.constantFrom(undefined, createTraceState(), createTraceState('a=1,b=2')),
})
const schemaUrl = fc.constantFrom(undefined, 'https://example.com/schema')
const resource = fc.record({ attributes, schemaUrl })
const scope = (name) => fc.record({ name: fc.constant(name), version: fc.option(text, { nil: undefined }), schemaUrl })

const span = (resources, scopes) =>
  fc
    .record({
      name: text,
      kind: fc.nat(4),
      context,
      parentSpanContext: fc.option(context, { nil: undefined }),
      startTime: time,
      endTime: time,
      status: fc.record({ code: fc.nat(2), message: text }, { requiredKeys: ['code'] }),
      attributes,
      events: fc.array(
        fc.record(
          { name: text, time, attributes, droppedAttributesCount: dropped },
          { requiredKeys: ['name', 'time'] },
        ),
        { maxLength: 3 },
      ),
      links: fc.array(
        fc.record({ context, attributes, droppedAttributesCount: dropped }, { requiredKeys: ['context'] }),
        { maxLength: 3 },
      ),
      droppedAttributesCount: dropped,
      droppedEventsCount: dropped,
      droppedLinksCount: dropped,
      resource: fc.constantFrom(...resources),
      instrumentationScope: fc.constantFrom(...scopes),
    })
    .map(({ context: own, ...fields }) => ({
      ...fields,
      spanContext: () => ({ ...own, traceFlags: own.traceFlags | 1 }),
    }))

/** A few spans that share two resources and three scopes. */
export const spanLists = fc
  .tuple(fc.tuple(resource, resource), fc.tuple(scope('one'), scope('twö'), scope('')))
  .chain(([resources, scopes]) => fc.array(span(resources, scopes), { minLength: 1, maxLength: 6 }))
