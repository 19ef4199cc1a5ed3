import { createContextKey, isSpanContextValid } from '@opentelemetry/api'
import type { Context, Span, SpanContext } from '@opentelemetry/api'
import type { Failure, Outcome } from './failure'
import type { Cause } from './headers/cause'
import type { ResolvedOptions } from './options'
import type { ConsumedRecord, KafkaRecord } from '../payloads/record'
import { handOver, takeOver } from './settings'
import type { HandedOverSettings, Settings } from './settings'
import type { ExtractedContext } from './headers/verdict'
import { ROOT_CONTEXT } from '../support/otel-api'

// The first two are shared by every copy and version of the API and the SDK, which is why their text cannot change.
const SPAN_KEY = createContextKey('OpenTelemetry Context Key SPAN')
const SUPPRESS_KEY = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING')
const ARRIVED_KEY = createContextKey('kafka-otel.origin')
/** Copies of this package share a `Delivery` under this key. Raise the version when its fields change. */
const DELIVERY_KEY = createContextKey('kafka-otel.v4.delivery')
/** Copies of different versions share a `HandedOverDelivery` under this one. */
const HANDOVER_KEY = createContextKey('kafka-otel.delivery')

/** The offsets that the client handed over in one call. */
export interface DeliveredBatch {
  topic: string | undefined
  partition: number | undefined
  first: string
  last: string
  /** Under `relation: 'link'`, the trace id by span id of each context that the records arrived with. */
  linkedOnly?: Map<string, string>
}

/** What the context of a traced handler knows about the handler's input. */
export interface Delivery extends Settings {
  /** The consumer's, until a handler lays its own over them. */
  options: ResolvedOptions
  readonly batch: DeliveredBatch | undefined
  /** Cleared when the handler ends: timers and sockets keep a context alive, and a record pins its whole fetch. */
  record: Pick<ConsumedRecord, 'topic' | 'partition' | 'offset' | 'headers' | 'original'> | undefined
  readonly extracted?: ExtractedContext
  readonly span: Span | undefined
  /** The record's, or the oldest of the batch's. */
  readonly pipelineOrigin?: { topic: string; sentAt: number }
  /** Under `lineage`. */
  readonly cause?: Cause | undefined
  /** The failure that the handler has dealt with, and so does not end with. */
  dealtWith?: Failure
  outcome?: Outcome
}

/** This shape cannot change. */
interface HandedOverDelivery {
  settings: HandedOverSettings
  batch: DeliveredBatch | undefined
  record: KafkaRecord | undefined
  span: Span | undefined
}

/**
 * A context with the three values that change per record held in fields.
 * The API's own context copies a Map and makes three closures for each value set.
 */
export class RecordContext implements Context {
  constructor(
    readonly base: Context,
    readonly span: Span | undefined,
    /** The context that the record arrived with. It keeps the random flag, which the SDK drops from child spans. */
    readonly arrived: SpanContext | undefined,
    readonly delivery: Delivery | undefined,
  ) {}

  getValue(key: symbol): unknown {
    if (key === SPAN_KEY) return this.span
    if (key === ARRIVED_KEY) return this.arrived
    if (key === DELIVERY_KEY) return this.delivery
    return key === HANDOVER_KEY ? this.delivery && handOverDelivery(this.delivery) : this.base.getValue(key)
  }

  setValue(key: symbol, value: unknown): Context {
    if (key === SPAN_KEY) return this.withSpan(value as Span)
    return new RecordContext(this.base.setValue(key, value), this.span, this.arrived, this.delivery)
  }

  deleteValue(key: symbol): Context {
    if (key === SPAN_KEY) return this.withSpan(undefined)
    return new RecordContext(this.base.deleteValue(key), this.span, this.arrived, this.delivery)
  }

  withSpan(span: Span | undefined): RecordContext {
    return new RecordContext(this.base, span, this.arrived, this.delivery)
  }
}

export const EMPTY_CONTEXT = new RecordContext(ROOT_CONTEXT, undefined, undefined, undefined)

export function toRecordContext(context: Context): RecordContext {
  if (context instanceof RecordContext) return context
  const arrived = context.getValue(ARRIVED_KEY) as SpanContext | undefined
  return new RecordContext(context, context.getValue(SPAN_KEY) as Span | undefined, arrived, deliveryIn(context))
}

export function validSpanContextOf({ span }: RecordContext): SpanContext | undefined {
  const spanContext = span?.spanContext()
  return spanContext !== undefined && isSpanContextValid(spanContext) ? spanContext : undefined
}

export function isSuppressed(context: Context): boolean {
  return context.getValue(SUPPRESS_KEY) === true
}

export function suppress(context: Context): RecordContext {
  return toRecordContext(context.setValue(SUPPRESS_KEY, true))
}

export function deliveryIn(context: Context): Delivery | undefined {
  if (context instanceof RecordContext) return context.delivery
  const own = context.getValue(DELIVERY_KEY) as Delivery | undefined
  return own ?? takeOverDelivery(context.getValue(HANDOVER_KEY) as HandedOverDelivery | undefined)
}

function handOverDelivery(delivery: Delivery): HandedOverDelivery {
  return { settings: handOver(delivery), batch: delivery.batch, record: delivery.record?.original, span: delivery.span }
}

function takeOverDelivery(given: HandedOverDelivery | undefined): Delivery | undefined {
  if (given === undefined) return undefined
  const { settings, batch, record: original, span } = given
  const record = original && {
    ...original,
    offset: original.message.offset,
    headers: original.message.headers,
    original,
  }
  const { options, identity } = takeOver(settings)
  return { options, identity, batch, record, span }
}
