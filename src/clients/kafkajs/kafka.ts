import type { TraceOptions } from '../../model/options'
import { DEFAULT_SETTINGS, withOptions } from '../../model/settings'
import { invoke } from '../../operations/operation'
import type { Call } from '../../operations/operation'
import { anObject, check } from '../../support/validate'
import { isObject } from '../../support/values'
import { wrapConsumer } from './consumer'
import { intercept, wrappingOf } from '../intercept'
import { wrapProducer } from './producer'

/** Returns the same kind of Kafka, whose producers and consumers are traced. */
export function traceKafka<T extends object>(kafka: T, options?: TraceOptions): T {
  check('kafka', kafka, anObject)
  const inner = wrappingOf(kafka) ?? { client: kafka, settings: DEFAULT_SETTINGS }
  const settings = withOptions(inner.settings, options)
  const ownOptions = { ...options }

  function make(call: Call, wrap: typeof wrapProducer): unknown {
    const made = invoke(call)
    // The options matter where `made` is wrapped already; otherwise the settings hold them.
    return isObject(made) ? wrap(made, ownOptions, { settings, config: call.args[0] }) : made
  }
  return intercept(
    { ...inner, settings },
    { producer: (call) => make(call, wrapProducer), consumer: (call) => make(call, wrapConsumer) },
  )
}
