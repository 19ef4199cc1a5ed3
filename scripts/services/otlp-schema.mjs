// The part of OTLP's protobuf schema that a trace request uses, for reading what services export.
import protobuf from 'protobufjs'

export const TraceRequest = protobuf
  .parse(
    `syntax = "proto3";
    message Request { repeated ResourceSpans resourceSpans = 1; }
    message ResourceSpans { Resource resource = 1; repeated ScopeSpans scopeSpans = 2; string schemaUrl = 3; }
    message Resource { repeated Pair attributes = 1; uint32 droppedAttributesCount = 2; }
    message ScopeSpans { Scope scope = 1; repeated Span spans = 2; string schemaUrl = 3; }
    message Scope { string name = 1; string version = 2; repeated Pair attributes = 3; uint32 droppedAttributesCount = 4; }
    message Span {
      bytes traceId = 1; bytes spanId = 2; string traceState = 3; bytes parentSpanId = 4; string name = 5; int32 kind = 6;
      fixed64 startTimeUnixNano = 7; fixed64 endTimeUnixNano = 8;
      repeated Pair attributes = 9; uint32 droppedAttributesCount = 10;
      repeated Event events = 11; uint32 droppedEventsCount = 12;
      repeated Link links = 13; uint32 droppedLinksCount = 14;
      Status status = 15; fixed32 flags = 16;
    }
    message Event { fixed64 timeUnixNano = 1; string name = 2; repeated Pair attributes = 3; uint32 droppedAttributesCount = 4; }
    message Link {
      bytes traceId = 1; bytes spanId = 2; string traceState = 3;
      repeated Pair attributes = 4; uint32 droppedAttributesCount = 5; fixed32 flags = 6;
    }
    message Status { string message = 2; int32 code = 3; }
    message Pair { string key = 1; Value value = 2; }
    message Value {
      oneof kind {
        string stringValue = 1; bool boolValue = 2; int64 intValue = 3; double doubleValue = 4;
        Values arrayValue = 5; Pairs kvlistValue = 6; bytes bytesValue = 7;
      }
    }
    message Values { repeated Value values = 1; }
    message Pairs { repeated Pair values = 1; }`,
  )
  .root.lookupType('Request')

/** A request of either encoding, in the shape that OTLP has in JSON. */
export function parseTraceRequest(body) {
  if (isJson(body)) return JSON.parse(body)
  const request = TraceRequest.toObject(TraceRequest.decode(body), { longs: String, bytes: String, arrays: true })
  const spans = request.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans))
  for (const holder of spans.flatMap((span) => [span, ...span.links])) {
    for (const id of ['traceId', 'spanId', 'parentSpanId'])
      holder[id] &&= Buffer.from(holder[id], 'base64').toString('hex')
  }
  return request
}

export const isJson = (body) => body[0] === '{'.charCodeAt(0)

/** Without parsing the spans, which would take a core from what is being measured. */
export function countSpans(body) {
  let count = 0
  if (isJson(body)) {
    for (let at = -1; (at = body.indexOf('"startTimeUnixNano"', at + 1)) >= 0;) count++
    return count
  }
  const reader = protobuf.Reader.create(body)
  function walk(end, [field, ...inner]) {
    while (reader.pos < end) {
      const tag = reader.uint32()
      const isWanted = tag >>> 3 === field
      if (isWanted && inner.length === 0) count++
      if (isWanted && inner.length > 0) walk(reader.uint32() + reader.pos, inner)
      else reader.skipType(tag & 7)
    }
  }
  walk(body.length, [1, 2, 2])
  return count
}
