import { knownOptions } from '../../options'
import type { TraceOptions } from '../../options'
import { LiveSettings, withOptions } from '../../settings'
import type { Settings } from '../../settings'
import { warnOnce } from '../../../support/report'
import { isObject } from '../../../support/values'

/** Holds plain `TraceOptions`, which every copy of the package can read. */
const HANDLER_OPTIONS = Symbol.for('kafka-otel.handler-options')

/** Lets whoever starts the handler's spans know its options beforehand. */
export function withHandlerOptions<F extends object>(handler: F, options: TraceOptions): F {
  return Object.defineProperty(handler, HANDLER_OPTIONS, { value: options })
}

export function underHandlerOptions(consumer: Settings, options: TraceOptions | undefined): Settings {
  warnOfLag(consumer, options)
  return withOptions(consumer, options)
}

/** The consumer's settings, whatever they are at the time, under the options that the handler brings. */
export function settingsFor(handler: object, consumer: Settings): Settings {
  const given: unknown = Reflect.get(handler, HANDLER_OPTIONS)
  if (!isObject(given)) return consumer
  warnOfLag(consumer, given)
  return new LiveSettings(consumer.identity, consumer).add(knownOptions(given))
}

function warnOfLag(consumer: Settings, options: TraceOptions | undefined): void {
  if (options?.lag && !consumer.options.lag) {
    warnOnce('lag option', () => 'lag is an option of a consumer, and has no effect on a handler.')
  }
}
