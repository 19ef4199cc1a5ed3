import type { Attributes, MeterProvider, TextMapPropagator, TracerProvider } from '@opentelemetry/api'
import type { KafkaMessage, KafkaRecord, OutgoingMessage } from './record'
import type { IncomingTrace } from './verdict'

export type Relation = 'child' | 'link'

export interface SpanSubject {
  operation: 'process' | 'send' | 'create' | 'commit'
  topic: string
  partition?: number
  /** Absent on spans that stand for several records. */
  message?: KafkaMessage | OutgoingMessage
}

export interface TraceOptions {
  /** Default: the global one, also when it is registered after the wrap. The same goes for the next two. */
  tracerProvider?: TracerProvider
  meterProvider?: MeterProvider
  /** For baggage, B3 and the rest. It never sees `traceparent` or `tracestate`. */
  propagator?: TextMapPropagator
  /** `'child'` (default) continues the producer's trace; `'link'` starts a new one, linked to it. */
  relation?: Relation | ((topic: string) => Relation)
  /** Recover re-encoded and foreign trace headers. Default: true. */
  repair?: boolean
  /** `'last'` (default), or HTTP's rule: tracestates joined, a repeated traceparent invalid. */
  repeatedHeaders?: 'last' | 'w3c'
  /** What a send does with a record that already carries a traceparent. Default: `'auto'`. */
  existingContext?: 'auto' | 'replace' | 'continue' | 'keep'
  /** A span per record in a send of several. Default: true. */
  createSpans?: boolean
  /** Links on one span. Keep it at or below the SDK's limit. Default: 128. */
  maxLinks?: number
  /** The version of the messaging conventions that names the attributes. Default: `'1.44'`. */
  semconv?: '1.44' | '1.45' | 'both'
  /** Record keys that are printable UTF-8, cut at 256 characters. Default: true. */
  captureKey?: boolean
  /** Record the message and stack of errors. Default: true. */
  captureErrorMessage?: boolean
  /** Names of headers to record. */
  captureHeaders?: readonly string[]
  /** Called before each span that has one topic starts, sampled or not, so that samplers see the result. */
  attributes?: (subject: SpanSubject) => Attributes | undefined
  /** False: no spans, and the context still flows. Called once per delivery, and once per topic of a send. */
  shouldTrace?: (topic: string) => boolean
  /** False: no trace headers go out, forwarded ones included. Called once per topic of a send. */
  shouldInject?: (topic: string) => boolean
  /** Called once per delivery, before the handler, when a context or its tracestate was lost. Not awaited. */
  onContextProblem?: (problem: { trace: IncomingTrace; record: KafkaRecord }) => unknown
  /** These three override what the client tells. */
  groupId?: string
  clientId?: string
  clusterId?: string
}
