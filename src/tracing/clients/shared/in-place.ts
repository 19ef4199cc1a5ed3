// Streams and transactions of some clients call the client itself, past any wrapper. Those are traced in place.
import type { Method } from '../../../support/call'
import { shared } from '../../../support/shared'
import type { TraceOptions } from '../../options'
import { TracedClient } from '../../traced-client'
import type { ClientIdentity } from '../../traced-client'
import type { Interceptors } from './intercept'

const inPlace = shared('traced-in-place', () => new WeakMap<object, TracedClient>())

/** Has `install` trace the client once, however often it is given. With no options, it is a patch that asks. */
export function traceInPlace(
  client: object,
  options: TraceOptions | undefined,
  identity: ClientIdentity,
  install: (traced: TracedClient) => void,
): void {
  if (!inPlace.has(client)) install(inPlace.set(client, new TracedClient(identity)).get(client)!)
  if (options !== undefined) inPlace.get(client)!.configure(options)
}

/** An automatic mock has every method too, and is no emitter. */
export function isEmitterWith(client: object, ...methods: string[]): boolean {
  return '_events' in client && methods.every((name) => name in client)
}

/** Routes the object's own calls through `interceptors`. Its class and its enumerable keys stay as they were. */
export function interceptInPlace(target: object, interceptors: Interceptors): void {
  for (const name of Reflect.ownKeys(interceptors)) {
    const interceptor = interceptors[name]!
    const own = Object.getOwnPropertyDescriptor(target, name)
    if (typeof Reflect.get(target, name) !== 'function') continue
    const prototype = Object.getPrototypeOf(target) as Record<PropertyKey, Method>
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
