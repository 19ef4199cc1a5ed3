import type { Context, SpanContext } from '@opentelemetry/api'

export type TraceparentReason =
  | 'empty'
  | 'too-long'
  | 'bad-format'
  | 'bad-version'
  | 'uppercase-hex'
  | 'zero-trace-id'
  | 'zero-parent-id'
  | 'comma-joined'

export type Encoding = 'amqp-encoded' | 'json-quoted' | 'base64'

/** The list may grow. */
export type Reason = TraceparentReason | Encoding | 'repeated' | 'tracestate-dropped'

/** What became of the trace context that a record arrived with. */
export interface IncomingTrace {
  status: 'valid' | 'repaired' | 'invalid' | 'absent'
  source?: 'traceparent' | 'diagnostic-id' | 'cloudevents' | 'elastic' | 'masstransit' | 'sentry' | 'propagator'
  /** Empty for a clean header. The reason that weighs most comes last. */
  reasons: Reason[]
  traceId?: string
  parentId?: string
  sampled?: boolean
}

/** What a record's headers say about its trace. Holds no reference to them. */
export interface ExtractedContext {
  trace: IncomingTrace
  parent: SpanContext | undefined
  /** The header that gave `parent`, trimmed and repaired. Undefined where it needed neither. */
  traceparent: string | undefined
  /** Baggage and whatever else the propagator found, once it has been asked. */
  propagated: Context | undefined
}
