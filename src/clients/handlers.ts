import { knownOptions } from '../model/options'
import type { TraceOptions } from '../model/options'
import { withOptions } from '../model/traced-client'
import type { TracedClient } from '../model/traced-client'
import { isObject } from '../support/values'

/** Holds plain `TraceOptions`, which every copy of the package can read. */
const HANDLER_OPTIONS = Symbol.for('kafka-otel.handler-options')

/** Lets whoever starts the handler's spans know its options beforehand. */
export function withHandlerOptions<F extends object>(handler: F, options: TraceOptions): F {
  return Object.defineProperty(handler, HANDLER_OPTIONS, { value: options })
}

export function clientFor(handler: object, traced: TracedClient): TracedClient {
  const options: unknown = Reflect.get(handler, HANDLER_OPTIONS)
  return isObject(options) ? withOptions(traced, knownOptions(options)) : traced
}
