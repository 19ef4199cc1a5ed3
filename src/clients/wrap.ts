import type { TraceOptions } from '../model/options'
import { LiveSettings } from '../model/settings'
import { invoke } from '../support/call'
import type { Call } from '../support/call'
import { warnOnce } from '../support/report'
import { anObject, check } from '../support/validate'
import { isObject } from '../support/values'
import { traceInPlace } from './shared/in-place'
import type { InPlaceAdapter } from './shared/in-place'
import { intercept, wrappingOf } from './shared/intercept'
import type { Wrapping } from './shared/intercept'
import { wrapConsumer } from './kafkajs/consumer'
import { healthOf } from './kafkajs/health'
import type { Maker } from './kafkajs/health'
import { identityOf } from './kafkajs/identity'
import { removeOfficialPatch } from './kafkajs/official'
import { wrapProducer } from './kafkajs/producer'
import { platformaticConsumer } from './platformatic/consumer'
import { platformaticProducer } from './platformatic/producer'
import { rdkafkaConsumer } from './rdkafka/consumer'
import { rdkafkaProducer } from './rdkafka/producer'

/** Each wrapper, and the methods of which an object needs one for the wrapper to trace anything. */
const WRAPPERS = {
  kafka: { name: 'traceKafka', methods: ['producer', 'consumer'] },
  producer: { name: 'traceProducer', methods: ['send', 'sendBatch', 'transaction'] },
  consumer: { name: 'traceConsumer', methods: ['run', 'commitOffsets'] },
}

type Role = keyof typeof WRAPPERS

/** The clients that are traced in place. */
export const IN_PLACE = {
  producer: [platformaticProducer, rdkafkaProducer],
  consumer: [platformaticConsumer, rdkafkaConsumer],
}

/** Returns the same kind of Kafka, whose producers and consumers are traced. */
export function traceKafka<T extends object>(kafka: T, options?: TraceOptions): T {
  check('kafka', kafka, anObject)
  const inner = wrappingOf(kafka)
  const settings = new LiveSettings({ revision: 0 }).add(inner?.settings.own).add(options)
  warnUnlessTraceable('kafka', kafka)

  function make(role: 'producer' | 'consumer', call: Call): unknown {
    const made = invoke(call)
    return isObject(made) ? wrapClient(role, made, settings.own, { kafka: call.self, config: call.args[0] }) : made
  }
  return intercept(
    { client: kafka, ...inner, settings },
    { producer: (call) => make('producer', call), consumer: (call) => make('consumer', call) },
  )
}

/** Returns the same kind of producer, with its sends and transactions traced. */
export function traceProducer<T extends object>(producer: T, options?: TraceOptions): T {
  return wrapClient('producer', producer, options)
}

/** Returns the same kind of consumer, whose handlers run inside spans. */
export function traceConsumer<T extends object>(consumer: T, options?: TraceOptions): T {
  return wrapClient('consumer', consumer, options)
}

/** Starts a wrapping, or takes over the one that `client` already is. */
function wrapClient<T extends object>(
  role: 'producer' | 'consumer',
  client: T,
  options: TraceOptions | undefined,
  source?: Maker,
): T {
  check(role, client, anObject)
  const adapter = inPlaceAdapter(role, client)
  if (adapter !== undefined) {
    traceInPlace(adapter, client, options ?? {})
    return client
  }
  const inner = wrappingOf(client)
  if (role === 'consumer' && source !== undefined) healthOf(inner?.client ?? client).maker ??= source
  const settings = new LiveSettings(inner?.settings.identity ?? identityOf(client, source?.config))
  const wrapping: Wrapping = { client, ...inner, settings: settings.add(inner?.settings.own).add(options) }
  warnUnlessTraceable(role, client)
  return role === 'producer' ? wrapProducer(wrapping) : wrapConsumer(wrapping)
}

/** For a client that a patched Kafka has made. It follows `live`, until the code wraps it with options of its own. */
export function wrapPatchedClient(role: 'producer' | 'consumer', made: object, maker: Maker): object {
  const inner = wrappingOf(made)
  const client = inner?.client ?? made
  removeOfficialPatch(client)
  if (role === 'consumer') healthOf(client).maker ??= maker
  const settings = new LiveSettings(inner?.settings.identity ?? identityOf(client, maker.config))
  const wrapping = { ...inner, client, settings, refusesOfficialPatch: true }
  return role === 'producer' ? wrapProducer(wrapping) : wrapConsumer(wrapping)
}

function inPlaceAdapter(role: Role, client: object): InPlaceAdapter | undefined {
  // An automatic mock has every method, and is no emitter.
  if (role === 'kafka' || !('_events' in client)) return undefined
  return IN_PLACE[role].find((adapter) => adapter.accepts(client))
}

function warnUnlessTraceable(role: Role, given: object): void {
  const has = (method: string): boolean => typeof Reflect.get(given, method) === 'function'
  const { name, methods } = WRAPPERS[role]
  if (methods.some(has)) return
  const actual = (Object.keys(WRAPPERS) as Role[]).find(
    (other) => WRAPPERS[other].methods.some(has) || inPlaceAdapter(other, given),
  )
  let mistake = `an object with no ${methods.map((method) => `${method}()`).join(' or ')}`
  let advice = "Pass a client of kafkajs, @platformatic/kafka, node-rdkafka or Confluent's package."
  if (actual !== undefined)
    [mistake, advice] = [`a ${actual === 'kafka' ? 'Kafka' : actual}`, `Use ${WRAPPERS[actual].name}().`]
  else if (has('then')) [mistake, advice] = ['a promise', 'Await it first.']
  const message = `${name}() was given ${mistake}, so nothing is traced. ${advice}`
  warnOnce(message, () => message)
}
