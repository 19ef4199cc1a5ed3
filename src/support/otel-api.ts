// What the code uses for every record. The API exports through getters, which V8 calls anew at each use.
import * as api from '@opentelemetry/api'
import { warnOnce } from './report'

export const { context, metrics, propagation, trace, ROOT_CONTEXT } = api
export const { CLIENT, CONSUMER, INTERNAL, PRODUCER } = api.SpanKind

/** Where every copy of the API keeps what has been registered. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1')
const NOTHING: RegisteredApi = {}

export interface RegisteredApi {
  version?: string
  trace?: unknown
  metrics?: unknown
  propagation?: unknown
  context?: {
    attach?(context: api.Context): unknown
    /** Sentry's manager has this, and no `attach`. */
    getAsyncLocalStorageLookup?(): { asyncLocalStorage: { enterWith(store: api.Context): void }; contextSymbol: symbol }
  }
}

export function registeredApi(): RegisteredApi {
  return (globalThis as { [REGISTERED]?: RegisteredApi })[REGISTERED] ?? NOTHING
}

/** A copy of the API ignores what an older one has registered, and says nothing of it. */
export function globalTracerProvider(): api.TracerProvider {
  const provider = trace.getTracerProvider()
  const registered = registeredApi().trace
  if (registered !== undefined && registered !== provider) warnOfOtherApi()
  return provider
}

/** The API hands out a proxy in front of the registered provider. */
export function unproxied(provider: api.TracerProvider): api.TracerProvider {
  return (provider as Partial<api.ProxyTracerProvider>).getDelegate?.() ?? provider
}

export function warnOfOtherApi(): void {
  warnOnce(
    'other api',
    () =>
      `no spans are recorded, because the process uses @opentelemetry/api ${registeredApi().version} and ` +
      'kafka-otel has loaded another version. Find it with: npm ls @opentelemetry/api. ' +
      'Beside a package that needs 1.9, such as Sentry 10, install @opentelemetry/sdk-node@0.223.',
  )
}
