import { createContextKey, isSpanContextValid } from '@opentelemetry/api'
import type { Context, Span, SpanContext } from '@opentelemetry/api'
import type { Delivery } from './delivery'

// The first two are shared by every copy and version of the API and the SDK, which is why their text cannot change.
const SPAN_KEY = createContextKey('OpenTelemetry Context Key SPAN')
const SUPPRESS_KEY = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING')
const ORIGIN_KEY = createContextKey('kafka-otel.origin')
const DELIVERY_KEY = createContextKey('kafka-otel.delivery')

/**
 * A context with the three values that change per record held in fields.
 * The API's own context copies a Map and makes three closures for each value set.
 */
export class Scope implements Context {
  constructor(
    readonly base: Context,
    readonly span: Span | undefined,
    /** The context that the record arrived with. It keeps the random flag, which the SDK drops from child spans. */
    readonly origin: SpanContext | undefined,
    readonly delivery: Delivery | undefined,
  ) {}

  getValue(key: symbol): unknown {
    if (key === SPAN_KEY) return this.span
    if (key === ORIGIN_KEY) return this.origin
    return key === DELIVERY_KEY ? this.delivery : this.base.getValue(key)
  }

  setValue(key: symbol, value: unknown): Context {
    if (key === SPAN_KEY) return this.withSpan(value as Span)
    return new Scope(this.base.setValue(key, value), this.span, this.origin, this.delivery)
  }

  deleteValue(key: symbol): Context {
    if (key === SPAN_KEY) return this.withSpan(undefined)
    return new Scope(this.base.deleteValue(key), this.span, this.origin, this.delivery)
  }

  withSpan(span: Span | undefined): Scope {
    return new Scope(this.base, span, this.origin, this.delivery)
  }
}

export function toScope(context: Context): Scope {
  if (context instanceof Scope) return context
  const origin = context.getValue(ORIGIN_KEY) as SpanContext | undefined
  return new Scope(context, context.getValue(SPAN_KEY) as Span | undefined, origin, deliveryIn(context))
}

export function validContextOf(scope: Scope): SpanContext | undefined {
  const spanContext = scope.span?.spanContext()
  return spanContext !== undefined && isSpanContextValid(spanContext) ? spanContext : undefined
}

export function deliveryIn(context: Context): Delivery | undefined {
  return context.getValue(DELIVERY_KEY) as Delivery | undefined
}

export function isSuppressed(context: Context): boolean {
  return context.getValue(SUPPRESS_KEY) === true
}

export function suppress(context: Context): Scope {
  return toScope(context.setValue(SUPPRESS_KEY, true))
}
