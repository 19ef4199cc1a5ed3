import type { Tracer, TracerProvider } from '@opentelemetry/api'
import { globalTracerProvider, metrics, propagation, registeredApi, unproxied } from '../support/otel-api'
import type { RegisteredApi } from '../support/otel-api'
import { reportFailure } from '../support/report'
import { anObject, check } from '../support/validate'
import { PACKAGE_NAME, PACKAGE_VERSION } from '../support/version'
import { RENAMED } from './attribute-names'
import { Propagator } from './headers/propagator'
import type { ConsumerHealth } from './health/consumer-health'
import { hooksOf } from './hooks'
import { metersOf } from './meters'
import type { Meters } from './meters'
import { checkedOptions, DEFAULT_OPTIONS } from './options'
import type { TraceOptions } from './options'
import { Partitions } from './partition'
import { defaultOptions, isPropagationOff, noteChange, processDefaults, rereadVariables } from './process-defaults'
import { isSentryForErrorsOnly } from './sentry'

/** What a client has told about itself so far. */
export interface ClientIdentity {
  groupId?: string
  clientId?: string
  clusterId?: string
  address?: string
  port?: number
}

/** Facts that are undefined leave the known ones as they are. */
export function learn(identity: ClientIdentity, facts: ClientIdentity): void {
  const news = Object.entries(facts).filter(
    ([name, value]) => value !== undefined && value !== Reflect.get(identity, name),
  )
  if (news.length === 0) return
  Object.assign(identity, Object.fromEntries(news))
  noteChange()
}

/**
 * A producer or a consumer, with everything about its tracing that is the same for each record. A feature that is off
 * is absent. An operation calls `refresh()` once, as it starts, and then reads the fields.
 */
export class TracedClient {
  /** The options from the code. Undefined while only a patch has asked for the client to be traced. */
  own: TraceOptions | undefined = undefined
  /** A consumer's. */
  health: ConsumerHealth | undefined = undefined

  options = DEFAULT_OPTIONS
  hooks = hooksOf(DEFAULT_OPTIONS)
  names = RENAMED['1.44']
  /** The identity, under the options that override it. */
  known: ClientIdentity = {}
  /** The same for two clients whose spans start with the same attributes. */
  naming = ''
  tracerProvider: TracerProvider | undefined = undefined
  tracer: Tracer | undefined = undefined
  /** True where the provider and the propagator are our own, and the registered ones are Sentry's. */
  isBesideSentry = false
  meters: Meters | undefined = undefined
  propagator: Propagator | undefined = undefined

  private revision: number | undefined = -1
  private api: RegisteredApi = {}
  private derived: { from: TraceOptions; client: TracedClient } | undefined = undefined

  constructor(
    readonly identity: ClientIdentity = {},
    readonly partitions = new Partitions(),
  ) {}

  get isOff(): boolean {
    return this.own === undefined && processDefaults.isPatchOff === true
  }

  /** Lays a wrapper's options over those that the client has. Throws on a bad option. */
  configure(options: TraceOptions | undefined): this {
    this.own = { ...this.own, ...checkedOptions(options) }
    this.derived = undefined
    rereadVariables()
    return this
  }

  /** The same client under a handler's or a call's options, ready for use. Throws on a bad option. */
  withOptions(more: TraceOptions | undefined): TracedClient {
    if (more === undefined) return this.refresh()
    check('options', more, anObject)
    if (isAmong(more, this.own ?? {})) return this.refresh()
    const { derived } = this
    if (derived && isAmong(more, derived.from) && isAmong(derived.from, more)) return derived.client.refresh()
    const client = this.copy()
    const from = checkedOptions(more)
    client.own = { ...this.own, ...from }
    this.derived = { from, client }
    return client.refresh()
  }

  /** For another wrapper of the same producer or consumer. */
  copy(): TracedClient {
    return Object.assign(new TracedClient(this.identity, this.partitions), { own: this.own, health: this.health })
  }

  /** Works the fields out again if the process's defaults, the identity or a global provider has changed. */
  refresh(): this {
    const { trace, metrics: meter, propagation: propagator } = registeredApi()
    const { api } = this
    const isSameApi = trace === api.trace && meter === api.metrics && propagator === api.propagation
    if (!isSameApi || this.revision !== processDefaults.revision) this.decide()
    return this
  }

  private decide(): void {
    const options = (this.options = { ...defaultOptions(), ...this.own })
    this.revision = processDefaults.revision
    this.api = { ...registeredApi() }
    const { identity } = this
    const { groupId = identity.groupId, clientId = identity.clientId, clusterId = identity.clusterId } = options
    this.known = { ...identity, groupId, clientId, clusterId }
    this.naming = JSON.stringify([options.semconv, groupId, identity.address, identity.port])
    this.names = RENAMED[options.semconv]
    this.hooks = hooksOf(options)
    this.meters = metersOf(options.meterProvider ?? metrics.getMeterProvider())
    const { ownProvider, ownPropagator } = processDefaults
    this.isBesideSentry = ownProvider !== undefined && !options.tracerProvider && isSentryForErrorsOnly()
    const usual = this.isBesideSentry ? ownPropagator : propagation
    // An explicit propagator wins over the variable that turns propagation off.
    const propagator = options.propagator ?? (isPropagationOff() ? undefined : usual)
    this.propagator = propagator && new Propagator(propagator, options.repeatedHeaders)
    try {
      this.tracerProvider = options.tracerProvider ?? (this.isBesideSentry ? ownProvider! : globalTracerProvider())
      this.tracer = this.tracerProvider.getTracer(PACKAGE_NAME, PACKAGE_VERSION)
      processDefaults.prepareProvider?.(unproxied(this.tracerProvider))
    } catch (error) {
      this.tracer = undefined
      reportFailure('getting a tracer', error)
    }
  }
}

function isAmong(some: TraceOptions, all: TraceOptions): boolean {
  for (const name in some) {
    const value = some[name as keyof TraceOptions]
    if (value !== undefined && value !== all[name as keyof TraceOptions]) return false
  }
  return true
}

/** For records that come from no traced client. */
export const DEFAULT_CLIENT = new TracedClient().configure({})
