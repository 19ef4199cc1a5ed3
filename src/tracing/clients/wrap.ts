import type { Call } from '../../support/call'
import { anObject, check } from '../../support/validate'
import { isObject } from '../../support/values'
import { checkedOptions } from '../options'
import type { TraceOptions } from '../options'
import { TracedClient } from '../traced-client'
import type { Role } from './adapter'
import { intercept, wrappingOf } from './shared/intercept'
import { adapterFor, CLIENT_NAMES, makeClient } from './table'

/** Each wrapper, and how an error describes an object that it can do nothing with. */
const WRAPPERS = {
  kafka: { name: 'traceKafka', lacks: 'producer() or consumer()' },
  producer: { name: 'traceProducer', lacks: 'send() or sendBatch() or transaction()' },
  consumer: { name: 'traceConsumer', lacks: 'run() or commitOffsets()' },
}

type Kind = keyof typeof WRAPPERS

/** Returns the same kind of Kafka, whose producers and consumers are traced. */
export function traceKafka<T extends object>(kafka: T, options?: TraceOptions): T {
  checkArguments('kafka', kafka, options)
  const inner = wrappingOf(kafka)
  const traced = (inner?.traced.copy() ?? new TracedClient()).configure(options)

  function make(role: Role, call: Call): unknown {
    const { made, creation } = makeClient(role, call)
    return (isObject(made) && adapterFor(role, made)?.trace(role, made, traced.own, creation)) || made
  }
  return intercept(
    { client: kafka, ...inner, traced },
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

function traceClient<T extends object>(role: Role, client: T, options: TraceOptions = {}): T {
  checkArguments(role, client, options)
  return adapterFor(role, client)!.trace(role, client, options) as T
}

function isA(kind: Kind, given: object): boolean {
  if (kind !== 'kafka') return adapterFor(kind, given) !== undefined
  return ['producer', 'consumer'].some((method) => typeof Reflect.get(given, method) === 'function')
}

function checkArguments(kind: Kind, given: object, options: TraceOptions | undefined): void {
  check(kind, given, anObject)
  checkedOptions(options)
  if (isA(kind, given)) return
  const { name, lacks } = WRAPPERS[kind]
  const actual = (Object.keys(WRAPPERS) as Kind[]).find((other) => isA(other, given))
  let [mistake, advice] = [`an object with no ${lacks}`, `Pass a client of ${CLIENT_NAMES}.`]
  if (actual !== undefined)
    [mistake, advice] = [`a ${actual === 'kafka' ? 'Kafka' : actual}`, `Use ${WRAPPERS[actual].name}().`]
  else if (typeof Reflect.get(given, 'then') === 'function') [mistake, advice] = ['a promise', 'Await it first.']
  throw new TypeError(`kafka-otel: ${name}() was given ${mistake}. ${advice}`)
}
