export { otlpSpanProcessor } from './otlp-span-processor'
export { startTracing } from './start-tracing'

export type { OtlpOptions, OtlpProtocol } from './export/destination'
export type { SpanProcessor } from './otlp-span-processor'
export type { Tracing, TracingOptions } from './start-tracing'
