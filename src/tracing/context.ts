// The context that a handler runs in, and what is active now.
import type { AsyncLocalStorage } from 'node:async_hooks'
import { createContextKey, isSpanContextValid } from '@opentelemetry/api'
import type { Context, Span, SpanContext } from '@opentelemetry/api'
import type { KafkaRecord } from '../payloads/record'
import { loadBuiltin } from '../support/optional-package'
import { context, registeredApi, ROOT_CONTEXT } from '../support/otel-api'
import { warnOnce } from '../support/report'
import { sharedKey } from '../support/shared'
import type { Handling } from './handling'

// These two are shared by every copy and version of the API and the SDK, which is why their text cannot change.
const SPAN_KEY = createContextKey('OpenTelemetry Context Key SPAN')
const SUPPRESS_KEY = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING')
const ARRIVED_KEY = sharedKey('arrived')
const HANDLING_KEY = sharedKey('handling')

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
    readonly handling: Handling | undefined,
  ) {}

  getValue(key: symbol): unknown {
    if (key === SPAN_KEY) return this.span
    if (key === ARRIVED_KEY) return this.arrived
    return key === HANDLING_KEY ? this.handling : this.base.getValue(key)
  }

  setValue(key: symbol, value: unknown): Context {
    if (key === SPAN_KEY) return this.withSpan(value as Span)
    return new RecordContext(this.base.setValue(key, value), this.span, this.arrived, this.handling)
  }

  deleteValue(key: symbol): Context {
    if (key === SPAN_KEY) return this.withSpan(undefined)
    return new RecordContext(this.base.deleteValue(key), this.span, this.arrived, this.handling)
  }

  withSpan(span: Span | undefined): RecordContext {
    return new RecordContext(this.base, span, this.arrived, this.handling)
  }
}

/** Stands for the context of a handling, whose span then starts only once somebody looks at it. */
export class DeferredContext implements Context {
  constructor(public source: { readonly context: Context }) {}

  getValue(key: symbol): unknown {
    return this.source.context.getValue(key)
  }

  setValue(key: symbol, value: unknown): Context {
    return this.source.context.setValue(key, value)
  }

  deleteValue(key: symbol): Context {
    return this.source.context.deleteValue(key)
  }
}

export const EMPTY_CONTEXT = new RecordContext(ROOT_CONTEXT, undefined, undefined, undefined)

export function toRecordContext(given: Context): RecordContext {
  if (given instanceof RecordContext) return given
  if (given instanceof DeferredContext) return toRecordContext(given.source.context)
  if (given === ROOT_CONTEXT) return EMPTY_CONTEXT
  const [span, arrived, handling] = [SPAN_KEY, ARRIVED_KEY, HANDLING_KEY].map((key) => given.getValue(key))
  return new RecordContext(given, span as Span, arrived as SpanContext, handling as Handling)
}

export function validSpanContextOf({ span }: RecordContext): SpanContext | undefined {
  const spanContext = span?.spanContext()
  return spanContext !== undefined && isSpanContextValid(spanContext) ? spanContext : undefined
}

export function isSuppressed(given: Context): boolean {
  return given.getValue(SUPPRESS_KEY) === true
}

export function suppress(given: Context): RecordContext {
  return toRecordContext(given.setValue(SUPPRESS_KEY, true))
}

type Task<A, B, R> = (first: A, second: B) => R

/** Used only while no context manager is registered, so that `activeRecord()` still works with tracing off. */
let standIn: AsyncLocalStorage<Context> | null | undefined

export function activeContext(): Context {
  const active = context.active()
  return active === ROOT_CONTEXT ? (standIn?.getStore() ?? active) : active
}

export function activeRecordContext(): RecordContext {
  return toRecordContext(activeContext())
}

/** Unlike the context's own field, this starts no span that has been deferred. */
export function activeHandling(active = activeContext()): Handling | undefined {
  if (!(active instanceof DeferredContext)) return toRecordContext(active).handling
  return 'enter' in active.source ? (active.source as Handling) : activeHandling(active.source.context)
}

/** Makes `inner` active for the rest of the current run of code, and for all that this run goes on to. */
export function attach(inner: Context): void {
  const manager = registeredApi().context
  if (manager === undefined) return (standIn ??= createStandIn())?.enterWith(inner)
  if (manager.attach !== undefined) return void manager.attach(inner)
  const sentry = manager.getAsyncLocalStorageLookup?.()
  if (sentry !== undefined) {
    // Sentry's scopes stay as they are.
    const [key, storage] = [sentry.contextSymbol, sentry.asyncLocalStorage]
    const scopes = context.active().getValue(key)
    return storage.enterWith(inner.getValue(key) === scopes ? inner : inner.setValue(key, scopes))
  }
  warnOnce(
    'no attach',
    () =>
      "the context manager has no attach(), so the body of a loop over records is not in its record's span. " +
      'Update @opentelemetry/context-async-hooks to 2.12 or later, or call withRecordSpan() in the loop.',
  )
}

/** The record whose handler is running. For frameworks that own `run()`, such as NestJS. */
export function activeRecord(): KafkaRecord | undefined {
  return activeRecordContext().handling?.record?.original
}

/** Takes the task's arguments apart from it, which saves a closure per record. */
export function runIn<A, B, R>(inner: Context, task: Task<A, B, R>, first: A, second: B): R {
  return context.with(inner, enter<A, B, R>, undefined, inner, task, first, second)
}

function enter<A, B, R>(inner: Context, task: Task<A, B, R>, first: A, second: B): R {
  if (context.active() !== ROOT_CONTEXT) return task(first, second)
  // Before Node 24, each storage that has ever run makes every promise of the process slower.
  if (standIn === undefined && inner !== ROOT_CONTEXT) standIn = createStandIn()
  return standIn ? standIn.run(inner, task, first, second) : task(first, second)
}

function createStandIn(): AsyncLocalStorage<Context> | null {
  const hooks = loadBuiltin<typeof import('node:async_hooks')>('node:async_hooks', () => require('node:async_hooks'))
  if (hooks !== undefined) return new hooks.AsyncLocalStorage()
  warnOnce(
    'no context',
    () => 'activeRecord() needs a registered context manager in this bundle, or Node 20.16 or later.',
  )
  return null
}

/** Starts a timer outside the caller's context, which the timer would otherwise keep alive. */
export function startTimer(start: typeof setInterval, task: () => void, ms: number): NodeJS.Timeout {
  return runIn(ROOT_CONTEXT, (call, delay) => start(call, delay), task, ms).unref()
}
