export { extractContext, injectContext } from './tracing/headers/standalone'
export { traceConsumer, traceKafka, traceProducer } from './tracing/clients/wrap'
export { consumerStatus } from './tracing/clients/shared/status'
export { activeRecord } from './tracing/context'
export { DecodeError } from './tracing/events/decode-error'
export { eachEvent } from './tracing/events/each-event'
export { enrich } from './tracing/events/enrich'
export { withBatchSpan, withRecordSpan } from './tracing/events/with-record-span'
export { deadLetter } from './tracing/letters/dead-letter'
export { linkAwareSampler } from './tracing/link-aware-sampler'
export { formatTraceparent, parseTraceparent } from './tracing/headers/traceparent'
export { parseTracestate } from './tracing/headers/tracestate'

export type { BytesDecoder, Decoder, RecordPart } from './payloads/decoders/decoder'
export type { EachEventOptions } from './tracing/events/each-event'
export type { Decoders, EnrichedEvent, EnrichOptions } from './tracing/events/enrich'
export type { EventHeaders } from './tracing/events/event-headers'
export type { ConsumerStatus } from './tracing/health/consumer-health'
export type { Relation, SpanSubject, TraceOptions } from './tracing/options'
export type {
  ClientRecord,
  HeaderList,
  HeaderValue,
  IncomingHeaders,
  KafkaMessage,
  KafkaRecord,
  OutgoingHeaders,
  OutgoingMessage,
  RecordMetadata,
  TimestampType,
} from './payloads/record'
export type { Encoding, IncomingTrace, Reason, TraceparentReason } from './tracing/headers/verdict'
export type { DeadLetterOptions, DeadLetterSender } from './tracing/letters/dead-letter'
export type { Traceparent, TraceparentResult } from './tracing/headers/traceparent'
export type { TracestateResult } from './tracing/headers/tracestate'
