// What holds for every client of the process: the set-up's decisions, and the variables.
import type { TextMapPropagator, TracerProvider } from '@opentelemetry/api'
import { shared } from '../support/shared'
import { unquoted } from '../support/variable-text'
import { DEFAULT_OPTIONS } from './options'
import type { ResolvedOptions, TraceOptions } from './options'
import { optionsFromVariables } from './variables'

export interface ProcessDefaults {
  /** Goes up with each change that a client has to take in. */
  revision?: number
  /** From the instrumentation, and empty under the preload alone. */
  options?: TraceOptions
  /** True while neither the preload nor the instrumentation is enabled. */
  isPatchOff?: boolean
  /** `OTEL_SDK_DISABLED=true`: with no span to write, a send carries the active context. */
  passesContextOn?: boolean
  /** The most links that the SDK keeps on a span. */
  linkLimit?: number
  /** The tracer provider, where our set-up has made it. */
  ownProvider?: TracerProvider
  /** The propagator that was made with it. */
  ownPropagator?: TextMapPropagator
  /** Called with the provider that a client's spans go to. */
  prepareProvider?: (provider: TracerProvider) => void
  /** Awaited as a client's `disconnect()` ends. Never rejects. */
  afterDisconnect?: () => Promise<void>
  /** Sends the spans that are waiting, without waiting for the schedule. */
  exportNow?: () => void
  /** Lets the preload start the SDK as late as it can. It takes itself away. */
  beforeFirstUse?: () => void
}

export const processDefaults = shared<ProcessDefaults>('process-defaults', () => ({}))

/** Has each client work out its settings again, at its next operation. */
export function noteChange(): void {
  processDefaults.revision = (processDefaults.revision ?? 0) + 1
}

let fromVariables: TraceOptions | undefined

/** For each new client. Twice, since a `.env` file is often loaded just after the module that makes the clients. */
export function rereadVariables(): void {
  const forget = (): void => ((fromVariables = undefined), noteChange())
  forget()
  void Promise.resolve().then(forget)
}

export function defaultOptions(): ResolvedOptions {
  processDefaults.beforeFirstUse?.()
  return { ...DEFAULT_OPTIONS, ...(fromVariables ??= optionsFromVariables()), ...processDefaults.options }
}

/** `OTEL_PROPAGATORS=none`: no trace header is read or written. */
export function isPropagationOff(): boolean {
  return /(^|,)\s*none\s*(,|$)/i.test(unquoted(globalThis.process?.env.OTEL_PROPAGATORS) ?? '')
}
