export { extractContext, injectContext } from './propagation/standalone'
export { traceConsumer, traceKafka, traceProducer } from './clients/wrap'
export { consumerStatus } from './clients/shared/status'
export { activeRecord } from './context/active'
export { DecodeError } from './events/decode-error'
export { eachEvent } from './events/each-event'
export { enrich } from './events/enrich'
export { withBatchSpan, withRecordSpan } from './events/with-record-span'
export { deadLetter } from './recovery/dead-letter'
export { linkAwareSampler } from './spans/link-aware-sampler'
export { formatTraceparent, parseTraceparent } from './w3c/traceparent'
export { parseTracestate } from './w3c/tracestate'

export type { BytesDecoder, Decoder, RecordPart } from './decoders/decoder'
export type { EachEventOptions } from './events/each-event'
export type { Decoders, EnrichedEvent, EnrichOptions } from './events/enrich'
export type { EventHeaders } from './events/event-headers'
export type { ConsumerStatus } from './health/consumer-health'
export type { Relation, SpanSubject, TraceOptions } from './model/options'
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
} from './model/record'
export type { Encoding, IncomingTrace, Reason, TraceparentReason } from './model/verdict'
export type { DeadLetterOptions, DeadLetterSender } from './recovery/dead-letter'
export type { Traceparent, TraceparentResult } from './w3c/traceparent'
export type { TracestateResult } from './w3c/tracestate'
