import type { Context, TextMapGetter, TextMapSetter } from '@opentelemetry/api'
import type { ResolvedOptions } from '../options'
import { globalPropagator, propagation, ROOT_CONTEXT } from '../../support/otel-api'
import { processDefaults } from '../settings'
import { reportFailure } from '../../support/report'
import { toBuffer } from '../../support/values'
import { BAGGAGE, withEntriesAside } from './baggage-entry'
import { findHeader, isNamed, joinValues, lastHeader } from './headers'
import type { MaybeHeaders } from './headers'

/** Four times the least that W3C Baggage asks a service to forward. */
const MAX_VALUE_LENGTH = 32_768
const W3C_NAMES = ['traceparent', 'tracestate']

const lastValueGetter: TextMapGetter<MaybeHeaders> = {
  keys: (headers) => Object.keys(headers ?? {}).filter((name) => !isNamed(name, W3C_NAMES)),
  get(headers, name) {
    const value = isNamed(name, W3C_NAMES) ? undefined : lastHeader(headers, name)
    if (value === undefined || value === null || value.length > MAX_VALUE_LENGTH) return undefined
    return typeof value === 'string' ? value : toBuffer(value).toString()
  },
}

/** Baggage is a list, which HTTP's rule joins. Every other format has one value. */
const joiningGetter: TextMapGetter<MaybeHeaders> = {
  keys: lastValueGetter.keys,
  get(headers, name) {
    const entry = name.toLowerCase() === BAGGAGE ? findHeader(headers, name) : undefined
    if (!Array.isArray(entry)) return lastValueGetter.get(headers, name)
    const joined = joinValues(entry, MAX_VALUE_LENGTH)
    return joined && joined.length <= MAX_VALUE_LENGTH ? joined : undefined
  },
}

/** What a propagator writes besides the two W3C headers. Mostly that is nothing, and no object is made. */
export interface PropagatorOutput {
  others: Record<string, string> | undefined
}

const setter: TextMapSetter<PropagatorOutput> = {
  set(output, name, value) {
    if (isNamed(name, W3C_NAMES) || value === undefined || value === null) return
    output.others ??= {}
    // A client would fail the send on a value that is not text.
    output.others[name] = String(value)
  },
}

/** An explicit propagator wins over the variable that turns propagation off. */
export function isPropagationOff(options: ResolvedOptions): boolean {
  return processDefaults.propagationIsOff === true && options.propagator === undefined
}

const STOCK_CLASSES = ['CompositePropagator', 'W3CTraceContextPropagator', 'W3CBaggagePropagator']
const stockness = new WeakMap<object, boolean>()

/**
 * True for every SDK's default, which has nothing to do for us where there is no baggage.
 * Told by its classes, since `fields()` lists what a propagator writes, and many read more than that.
 */
function isStock(options: ResolvedOptions): boolean {
  const propagator = options.propagator ?? globalPropagator()
  if (propagator === undefined) return false
  let known = stockness.get(propagator)
  if (known === undefined) stockness.set(propagator, (known = hasStockClasses(propagator)))
  return known
}

function hasStockClasses(propagator: { _propagators?: object[] }): boolean {
  const { name } = propagator.constructor ?? {}
  return STOCK_CLASSES.includes(name) && (propagator._propagators?.every(hasStockClasses) ?? name !== STOCK_CLASSES[0])
}

export function extractWithPropagator(headers: MaybeHeaders, options: ResolvedOptions): Context {
  try {
    if (isStock(options) && findHeader(headers, BAGGAGE) === undefined) return ROOT_CONTEXT
    const getter = options.repeatedHeaders === 'w3c' ? joiningGetter : lastValueGetter
    const context = (options.propagator ?? propagation).extract(ROOT_CONTEXT, headers ?? {}, getter)
    if (typeof context.getValue !== 'function') throw new TypeError('extract() did not return a context')
    return withEntriesAside(context)
  } catch (error) {
    reportFailure("the propagator's extract()", error)
    return ROOT_CONTEXT
  }
}

export function injectWithPropagator(context: Context, options: ResolvedOptions): PropagatorOutput['others'] {
  const output: PropagatorOutput = { others: undefined }
  try {
    if (isStock(options) && propagation.getBaggage(context) === undefined) return undefined
    const propagator = options.propagator ?? propagation
    propagator.inject(context, output, setter)
  } catch (error) {
    reportFailure("the propagator's inject()", error)
  }
  return output.others
}

/** In lower case: the two W3C names and the propagator's. */
export function traceHeaderNames(options: ResolvedOptions): readonly string[] {
  const names = W3C_NAMES.slice()
  try {
    for (const field of (options.propagator ?? propagation).fields()) {
      if (!W3C_NAMES.includes(field)) names.push(field.toLowerCase())
    }
  } catch (error) {
    reportFailure("the propagator's fields()", error)
  }
  return names
}
