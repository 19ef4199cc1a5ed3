// Streams and transactions of some clients call the client itself, past any wrapper. Those are traced in place.
import type { TraceOptions } from '../../options'
import { LiveSettings } from '../../settings'
import type { ClientIdentity } from '../../settings'
import type { Method } from '../../../support/call'
import type { Interceptors } from './intercept'

/** Holds a function that takes `TraceOptions`, which every copy of the package can call. */
const CONFIGURE = Symbol.for('kafka-otel.configure')

/** Has `install` trace the client once, however often it is given. With no options, it is a patch that asks. */
export function traceInPlace(
  client: object,
  options: TraceOptions | undefined,
  identity: ClientIdentity,
  install: (settings: LiveSettings) => void,
): void {
  if (!Object.hasOwn(client, CONFIGURE)) {
    const settings = new LiveSettings(identity)
    Object.defineProperty(client, CONFIGURE, { value: (more?: TraceOptions) => settings.add(more) })
    install(settings)
  }
  if (options !== undefined) (Reflect.get(client, CONFIGURE) as (more: TraceOptions) => unknown)(options)
}

/** An automatic mock has every method too, and is no emitter. */
export function isEmitterWith(client: object, ...methods: string[]): boolean {
  return '_events' in client && methods.every((name) => name in client)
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
