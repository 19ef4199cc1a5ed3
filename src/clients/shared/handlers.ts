import { knownOptions } from '../../model/options'
import type { TraceOptions } from '../../model/options'
import { withOptions } from '../../model/settings'
import type { Settings } from '../../model/settings'
import { warnOnce } from '../../support/report'
import { isObject } from '../../support/values'

/** Holds plain `TraceOptions`, which every copy of the package can read. */
const HANDLER_OPTIONS = Symbol.for('kafka-otel.handler-options')

/** Lets whoever starts the handler's spans know its options beforehand. */
export function withHandlerOptions<F extends object>(handler: F, options: TraceOptions): F {
  return Object.defineProperty(handler, HANDLER_OPTIONS, { value: options })
}

export function underHandlerOptions(consumer: Settings, options: TraceOptions | undefined): Settings {
  if (options?.lag && !consumer.options.lag) {
    warnOnce('lag option', () => 'lag is an option of a consumer, and has no effect on a handler.')
  }
  return withOptions(consumer, options)
}

/** Gives the consumer under the handler's options, whatever the consumer's own are at the time. */
export function clientFor(handler: object, consumer: Settings): () => Settings {
  const given: unknown = Reflect.get(handler, HANDLER_OPTIONS)
  if (!isObject(given)) return () => consumer
  const own = knownOptions(given)
  let base = consumer.options
  let settings = underHandlerOptions(consumer, own)
  return () => {
    if (base !== consumer.options) [base, settings] = [consumer.options, underHandlerOptions(consumer, own)]
    return settings
  }
}
