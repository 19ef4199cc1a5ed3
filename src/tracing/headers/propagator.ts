import type { Context, TextMapGetter, TextMapPropagator, TextMapSetter } from '@opentelemetry/api'
import { ROOT_CONTEXT } from '../../support/otel-api'
import { reportFailure } from '../../support/report'
import { toBuffer } from '../../support/values'
import type { ResolvedOptions } from '../options'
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
interface PropagatorOutput {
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

/** The application's propagator, kept from the two W3C headers. Nothing here throws. */
export class Propagator {
  /** In lower case: the two W3C names and the propagator's. */
  readonly names = W3C_NAMES.slice()
  private readonly getter: TextMapGetter<MaybeHeaders>

  constructor(
    private readonly inner: TextMapPropagator,
    repeatedHeaders: ResolvedOptions['repeatedHeaders'],
  ) {
    this.getter = repeatedHeaders === 'w3c' ? joiningGetter : lastValueGetter
    try {
      for (const field of inner.fields()) if (!W3C_NAMES.includes(field)) this.names.push(field.toLowerCase())
    } catch (error) {
      reportFailure("the propagator's fields()", error)
    }
  }

  extract(headers: MaybeHeaders): Context {
    try {
      const context = this.inner.extract(ROOT_CONTEXT, headers ?? {}, this.getter)
      if (typeof context.getValue !== 'function') throw new TypeError('extract() did not return a context')
      return context === ROOT_CONTEXT ? context : withEntriesAside(context)
    } catch (error) {
      reportFailure("the propagator's extract()", error)
      return ROOT_CONTEXT
    }
  }

  inject(context: Context): PropagatorOutput['others'] {
    const output: PropagatorOutput = { others: undefined }
    try {
      this.inner.inject(context, output, setter)
    } catch (error) {
      reportFailure("the propagator's inject()", error)
    }
    return output.others
  }
}
