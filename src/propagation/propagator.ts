import { propagation, ROOT_CONTEXT } from '@opentelemetry/api'
import type { Context, TextMapGetter, TextMapSetter } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../record'
import { reportFailure } from '../report'
import type { Settings } from '../settings'
import { toBuffer } from '../values'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'

/** Four times the least that W3C Baggage asks a service to forward. */
const MAX_VALUE_LENGTH = 32_768
const W3C_NAMES = ['traceparent', 'tracestate']

export function isNamed(name: string, lowerCaseNames: readonly string[]): boolean {
  for (const candidate of lowerCaseNames) {
    if (candidate === name || (candidate.length === name.length && candidate === name.toLowerCase())) return true
  }
  return false
}

const getter: TextMapGetter<MaybeHeaders> = {
  keys: (headers) => Object.keys(headers ?? {}).filter((name) => !isNamed(name, W3C_NAMES)),
  get(headers, name) {
    const value = isNamed(name, W3C_NAMES) ? undefined : lastHeader(headers, name)
    if (value === undefined || value === null || value.length > MAX_VALUE_LENGTH) return undefined
    return typeof value === 'string' ? value : toBuffer(value).toString()
  },
}

const setter: TextMapSetter<OutgoingHeaders> = {
  set(headers, name, value) {
    // kafkajs would fail the send on a value that is not text.
    if (!isNamed(name, W3C_NAMES) && value !== undefined && value !== null) headers[name] = String(value)
  },
}

/** Always asked: `fields()` lists what a propagator writes, and many read more than that. */
export function extractWithPropagator(headers: MaybeHeaders, settings: Settings): Context {
  try {
    const context = (settings.propagator ?? propagation).extract(ROOT_CONTEXT, headers ?? {}, getter)
    if (typeof context.getValue !== 'function') throw new TypeError('extract() did not return a context')
    return context
  } catch (error) {
    reportFailure("the propagator's extract()", error)
    return ROOT_CONTEXT
  }
}

export function injectWithPropagator(context: Context, headers: OutgoingHeaders, settings: Settings): void {
  try {
    const propagator = settings.propagator ?? propagation
    propagator.inject(context, headers, setter)
  } catch (error) {
    reportFailure("the propagator's inject()", error)
  }
}

/** In lower case: the two W3C names and the propagator's. */
export function traceHeaderNames(settings: Settings): string[] {
  const names = W3C_NAMES.slice()
  try {
    for (const field of (settings.propagator ?? propagation).fields()) {
      if (!isNamed(field, names)) names.push(field.toLowerCase())
    }
  } catch (error) {
    reportFailure("the propagator's fields()", error)
  }
  return names
}
