// Streams and transactions of some clients call the client itself, past any wrapper. Those are traced in place.
import { DEFAULT_OPTIONS, resolveOptions } from '../../model/options'
import type { ResolvedOptions, TraceOptions } from '../../model/options'
import type { ClientIdentity, LiveOptions, Settings } from '../../model/settings'
import type { Method } from '../../support/call'
import type { Interceptors } from './intercept'

/** Holds a function that takes `TraceOptions`, which every copy of the package can call. */
const CONFIGURE = Symbol.for('kafka-otel.configure')

export interface InPlaceAdapter {
  accepts(client: object): boolean
  /** What is to be traced for `client`: itself, or the client of a stream. */
  targetOf?(client: object): object
  identityOf(client: object): ClientIdentity
  install(client: object, settings: Settings): void
}

/** It follows an instrumentation's options until the code gives its own. */
class InPlaceClient implements Settings {
  own: ResolvedOptions | undefined
  private known: ClientIdentity | undefined

  constructor(
    private readonly identify: () => ClientIdentity,
    private readonly live: LiveOptions | undefined,
  ) {}

  /** Read late, since a client is announced before its constructor has ended. */
  get identity(): ClientIdentity {
    return (this.known ??= this.identify())
  }

  get options(): ResolvedOptions {
    return this.own ?? this.live?.options ?? DEFAULT_OPTIONS
  }

  get isOff(): boolean {
    return this.own === undefined && this.live?.isOff === true
  }
}

/** Traces the client once, however often it is given. With `live`, it is an instrumentation that asks. */
export function traceInPlace(adapter: InPlaceAdapter, given: object, options?: TraceOptions, live?: LiveOptions): void {
  const client = adapter.targetOf?.(given) ?? given
  if (!Object.hasOwn(client, CONFIGURE)) {
    const settings = new InPlaceClient(() => adapter.identityOf(client), live)
    const configure = (more: TraceOptions | undefined): unknown =>
      (settings.own = resolveOptions(settings.options, more))
    Object.defineProperty(client, CONFIGURE, { value: configure })
    adapter.install(client, settings)
  }
  if (live === undefined) (Reflect.get(client, CONFIGURE) as (more?: TraceOptions) => unknown)(options)
}

/** Routes the object's own calls through `interceptors`. Its class and its enumerable keys stay as they were. */
export function interceptInPlace(target: object, interceptors: Interceptors): void {
  for (const [name, interceptor] of Object.entries(interceptors)) {
    const own = Object.getOwnPropertyDescriptor(target, name)
    if (typeof Reflect.get(target, name) !== 'function') continue
    const prototype = Object.getPrototypeOf(target) as Record<string, Method>
    const value = function (this: unknown, ...args: unknown[]): unknown {
      // Looked up at each call, so that a later spy on the class still sees it.
      return interceptor({ method: own?.value ?? prototype[name], self: this, args })
    }
    Object.defineProperty(target, name, {
      value,
      writable: true,
      configurable: true,
      enumerable: own?.enumerable ?? false,
    })
  }
}
