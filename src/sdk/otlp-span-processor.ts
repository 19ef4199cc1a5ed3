import { anHttpUrl, checkOptions } from '../support/validate'
import { aProtocol, destinationOf, someHeaders } from './export/destination'
import type { OtlpOptions } from './export/destination'
import { OtlpSpanProcessor } from './export/span-processor'

/** Fits the `spanProcessors` of both SDK lines. */
export interface SpanProcessor {
  onStart(span: unknown, parentContext: unknown): void
  onEnd(span: unknown): void
  forceFlush(): Promise<void>
  shutdown(): Promise<void>
}

/** A span processor for an SDK of your own, in place of the batch processor and its OTLP exporter. */
export function otlpSpanProcessor(options?: OtlpOptions): SpanProcessor {
  checkOptions(options, { endpoint: anHttpUrl, protocol: aProtocol, headers: someHeaders })
  return new OtlpSpanProcessor(destinationOf('traces', options ?? {}))
}
