import type { Context, TextMapGetter, TextMapPropagator, TextMapSetter } from '@opentelemetry/api'
import { ROOT_CONTEXT } from '../../support/otel-api'
import { reportFailure } from '../../support/report'
import { isTextOrBytes, toBuffer } from '../../support/values'
import type { ResolvedOptions } from '../options'
import { BAGGAGE, splitBaggage, withEntries } from './baggage-entry'
import { findHeader, isNamed, joinValues, lastOf } from './headers'
import type { MaybeHeaders } from './headers'

/** Four times the least that W3C Baggage asks a service to forward. */
const MAX_VALUE_LENGTH = 32_768
const W3C_NAMES = ['traceparent', 'tracestate']

/** Shows a propagator a record's headers, without the two W3C ones and without our baggage entries. */
class HeaderGetter implements TextMapGetter<MaybeHeaders> {
  /** Our entries in the last baggage that was asked for. */
  entries = ''

  /** Baggage is a list, which HTTP's rule joins. Every other format has one value. */
  constructor(private readonly joinsBaggage: boolean) {}

  // Jaeger's and OpenTracing's propagators give each entry of the baggage a header.
  readonly keys = (headers: MaybeHeaders): string[] =>
    Object.keys(headers ?? {}).filter((name) => !isNamed(name, W3C_NAMES) && !name.includes('-kafka_otel.'))

  readonly get = (headers: MaybeHeaders, name: string): string | undefined => {
    const entry = isNamed(name, W3C_NAMES) ? undefined : findHeader(headers, name)
    if (entry === undefined) return undefined
    const isBaggage = name.toLowerCase() === BAGGAGE
    const value =
      isBaggage && this.joinsBaggage && Array.isArray(entry) ? joinValues(entry, MAX_VALUE_LENGTH) : lastOf(entry)
    if (!isTextOrBytes(value) || value.length > MAX_VALUE_LENGTH) return undefined
    let text = typeof value === 'string' ? value : toBuffer(value).toString()
    if (isBaggage) [text, this.entries] = splitBaggage(text)
    return text || undefined
  }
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
  private readonly getter: HeaderGetter

  constructor(
    private readonly inner: TextMapPropagator,
    repeatedHeaders: ResolvedOptions['repeatedHeaders'],
  ) {
    this.getter = new HeaderGetter(repeatedHeaders === 'w3c')
    try {
      for (const field of inner.fields()) if (!W3C_NAMES.includes(field)) this.names.push(field.toLowerCase())
    } catch (error) {
      reportFailure("the propagator's fields()", error)
    }
  }

  extract(headers: MaybeHeaders): Context {
    try {
      const { getter } = this
      getter.entries = ''
      const context = this.inner.extract(ROOT_CONTEXT, headers ?? {}, getter)
      if (typeof context.getValue !== 'function') throw new TypeError('extract() did not return a context')
      return getter.entries === '' ? context : withEntries(context, getter.entries)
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
