// Lets an SDK that the application starts later take the place of the preload's. The API would refuse it in silence.
import * as api from '@opentelemetry/api'
import type { TracerProvider } from '@opentelemetry/api'
import { registeredApi } from '../support/otel-api'
import type { RegisteredApi } from '../support/otel-api'
import { PACKAGE_NAME } from '../support/version'
import { noteChange, processDefaults } from '../tracing/process-defaults'
import { isSentryForErrorsOnly } from '../tracing/sentry'
import { attempt, loadFile } from './sdk'

const SETTERS = {
  trace: 'setGlobalTracerProvider',
  metrics: 'setGlobalMeterProvider',
  context: 'setGlobalContextManager',
  propagation: 'setGlobalPropagator',
} as const

type Slot = keyof typeof SETTERS

/** What the preload has registered, and the application has not replaced. */
const held = new Map<Slot, unknown>()

export function holdsTracerProvider(): boolean {
  return held.has('trace')
}

/** `before` is what was registered without us. `flush` sends the spans that are waiting. */
export function offerHandOver(before: RegisteredApi, flush: () => unknown): void {
  const slots = (Object.keys(SETTERS) as Slot[]).filter((slot) => registeredApi()[slot] !== before[slot])
  for (const slot of slots) held.set(slot, registeredApi()[slot])
  let successor: TracerProvider | undefined
  const own = processDefaults.ownProvider
  if (own) forwardTracers(own, () => (successor && !isSentryForErrorsOnly() ? successor : undefined))

  function yieldIn(copy: typeof api): void {
    // Tracers that were taken early from another instance of the API wait for a provider to be registered through it.
    if (copy.trace !== api.trace && own && held.has('trace') && delete registeredApi().trace) {
      copy.trace.setGlobalTracerProvider(own)
      held.set('trace', registeredApi().trace)
    }
    for (const slot of slots) {
      const register = Reflect.get(copy[slot], SETTERS[slot]).bind(copy[slot])
      Reflect.set(copy[slot], SETTERS[slot], (theirs: object) => {
        const ours = held.get(slot) as { shutdown?(): Promise<void> } | undefined
        if (!held.delete(slot) || registeredApi()[slot] !== ours) return register(theirs)
        // A manager of the same class would change nothing, but for losing the contexts of running handlers.
        if (slot === 'context' && theirs.constructor === ours!.constructor) return true
        delete registeredApi()[slot]
        if (slot === 'metrics') ours!.shutdown?.().catch(() => {})
        if (slot === 'trace') successor = (flush(), theirs as TracerProvider)
        noteChange()
        return register(theirs)
      })
    }
  }
  yieldIn(api)
  // From version 1.10 on, an ES module gets another instance of the API. An import would come too late for this turn.
  const file = attempt(() => require.resolve('@opentelemetry/api'))
  const esm = file?.endsWith('.cjs') ? attempt(() => loadFile<typeof api>(file.replace(/cjs$/, 'mjs'))) : api
  if (esm === undefined)
    import('@opentelemetry/api').then((copy) => copy.trace === api.trace || yieldIn(copy)).catch(() => {})
  else if (esm.trace !== api.trace) yieldIn(esm)
}

/** A tracer that the application has taken from our provider must follow the hand-over. Our own is looked up anew. */
function forwardTracers(provider: TracerProvider, successor: () => TracerProvider | undefined): void {
  const getTracer = provider.getTracer.bind(provider)
  provider.getTracer = (...named) => {
    if (named[0] === PACKAGE_NAME) return getTracer(...named)
    return new Proxy(getTracer(...named), {
      get(own, key) {
        const tracer = successor()?.getTracer(...named) ?? own
        const value = Reflect.get(tracer, key)
        return typeof value === 'function' ? value.bind(tracer) : value
      },
    })
  }
}
