import type { Context, TextMapGetter, TextMapSetter } from '@opentelemetry/api'
import { propagation, ROOT_CONTEXT } from '../support/otel-api'
import type { OutgoingHeaders } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { toBuffer } from '../support/values'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'

/** Four times the least that W3C Baggage asks a service to forward. */
const MAX_VALUE_LENGTH = 32_768
const W3C_NAMES = ['traceparent', 'tracestate']

export const STOCK_NAMES: readonly string[] = [...W3C_NAMES, 'baggage']

export function isNamed(name: string, lowerCaseNames: readonly string[]): boolean {
  for (let at = 0; at < lowerCaseNames.length; at++) {
    const candidate = lowerCaseNames[at]!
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

export function injectWithPropagator(context: Context, settings: Settings): OutgoingHeaders {
  const headers: OutgoingHeaders = {}
  try {
    const propagator = settings.propagator ?? propagation
    propagator.inject(context, headers, setter)
  } catch (error) {
    reportFailure("the propagator's inject()", error)
  }
  return headers
}

/** In lower case: the two W3C names and the propagator's. For the SDK's default propagator, `STOCK_NAMES` itself. */
export function traceHeaderNames(settings: Settings): readonly string[] {
  try {
    const fields = (settings.propagator ?? propagation).fields()
    const isStock = fields.length === STOCK_NAMES.length && STOCK_NAMES.every((name) => fields.includes(name))
    return isStock ? STOCK_NAMES : [...W3C_NAMES, ...fields.map((field) => field.toLowerCase())]
  } catch (error) {
    reportFailure("the propagator's fields()", error)
    return W3C_NAMES
  }
}
