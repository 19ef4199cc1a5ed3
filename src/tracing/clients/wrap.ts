import type { TraceOptions } from '../options'
import { LiveSettings } from '../settings'
import type { Call } from '../../support/call'
import { warnOnce } from '../../support/report'
import { anObject, check } from '../../support/validate'
import { isObject } from '../../support/values'
import type { Maker, Role } from './adapter'
import { intercept, wrappingOf } from './shared/intercept'
import { adapterFor, CLIENT_NAMES, makeClient } from './table'

/** Each wrapper, and how a warning describes an object that it can do nothing with. */
const WRAPPERS = {
  kafka: { name: 'traceKafka', lacks: 'producer() or consumer()' },
  producer: { name: 'traceProducer', lacks: 'send() or sendBatch() or transaction()' },
  consumer: { name: 'traceConsumer', lacks: 'run() or commitOffsets()' },
}

type Kind = keyof typeof WRAPPERS

/** Returns the same kind of Kafka, whose producers and consumers are traced. */
export function traceKafka<T extends object>(kafka: T, options?: TraceOptions): T {
  check('kafka', kafka, anObject)
  const inner = wrappingOf(kafka)
  const settings = new LiveSettings({ revision: 0 }).add(inner?.settings.own).add(options)
  if (!isA('kafka', kafka)) warnOfMistake('kafka', kafka)

  function make(role: Role, call: Call): unknown {
    const { made, maker } = makeClient(role, call)
    return isObject(made) ? traceClient(role, made, settings.own, maker) : made
  }
  return intercept(
    { client: kafka, ...inner, settings },
    { producer: (call) => make('producer', call), consumer: (call) => make('consumer', call) },
  )
}

/** Returns the same kind of producer, with its sends and transactions traced. */
export function traceProducer<T extends object>(producer: T, options?: TraceOptions): T {
  return traceClient('producer', producer, options)
}

/** Returns the same kind of consumer, whose handlers run inside spans. */
export function traceConsumer<T extends object>(consumer: T, options?: TraceOptions): T {
  return traceClient('consumer', consumer, options)
}

function traceClient<T extends object>(role: Role, client: T, options: TraceOptions = {}, maker?: Maker): T {
  check(role, client, anObject)
  const adapter = adapterFor(role, client)
  if (adapter !== undefined) return adapter.trace(role, client, options, maker) as T
  new LiveSettings({ revision: 0 }).add(options)
  warnOfMistake(role, client)
  return client
}

function isA(kind: Kind, given: object): boolean {
  if (kind !== 'kafka') return adapterFor(kind, given) !== undefined
  return ['producer', 'consumer'].some((method) => typeof Reflect.get(given, method) === 'function')
}

function warnOfMistake(kind: Kind, given: object): void {
  const { name, lacks } = WRAPPERS[kind]
  const actual = (Object.keys(WRAPPERS) as Kind[]).find((other) => isA(other, given))
  let [mistake, advice] = [`an object with no ${lacks}`, `Pass a client of ${CLIENT_NAMES}.`]
  if (actual !== undefined)
    [mistake, advice] = [`a ${actual === 'kafka' ? 'Kafka' : actual}`, `Use ${WRAPPERS[actual].name}().`]
  else if (typeof Reflect.get(given, 'then') === 'function') [mistake, advice] = ['a promise', 'Await it first.']
  const message = `${name}() was given ${mistake}, so nothing is traced. ${advice}`
  warnOnce(message, () => message)
}
