import type { Settings } from '../model/settings'
import type { Call, Method } from '../operations/operation'
import { isObject } from '../support/values'

export type Interceptors = Record<string, (call: Call) => unknown>

/** What a wrapper keeps for the case that it is wrapped again. */
export interface Wrapping<State = unknown> {
  readonly client: object
  readonly settings: Settings
  readonly state?: State
  /** Methods that the application has replaced on the wrapper. */
  readonly replaced?: object
}

const WRAPPING = Symbol.for('kafka-otel.wrapping')

export function wrappingOf<State>(value: unknown): Wrapping<State> | undefined {
  const wrapping = isObject(value) ? value[WRAPPING] : undefined
  // An automatic mock answers any key, with a function.
  return isObject(wrapping) ? (wrapping as unknown as Wrapping<State>) : undefined
}

/**
 * A stand-in for the client that routes the named methods through `interceptors` and forwards everything else.
 * Methods run with the client itself as `this`, which `#private` fields need.
 */
export function intercept<T>(wrapping: Wrapping, interceptors: Interceptors): T {
  const { client } = wrapping
  // Also the proxy's target: with the client there, a frozen one would forbid handing out other methods.
  const replaced: Record<PropertyKey, unknown> = { ...wrapping.replaced }
  const own: Wrapping = { ...wrapping, replaced }
  const views = new Map<PropertyKey, { method: Method; view: Method }>()

  /** A proxy rather than a bound function, so that a mock function keeps its properties. */
  function viewOf(key: PropertyKey, method: Method): Method {
    const known = views.get(key)
    if (known?.method === method) return known.view
    const interceptor = Object.hasOwn(interceptors, key) ? interceptors[key as string] : undefined
    const view = new Proxy(method, {
      apply(_, thisArg: unknown, args: unknown[]): unknown {
        const self = thisArg === wrapper || thisArg === undefined ? client : thisArg
        const result = interceptor ? interceptor({ method, self, args }) : Reflect.apply(method, self, args)
        return result === client ? wrapper : result
      },
    })
    views.set(key, { method, view })
    return view
  }

  function get(_: object, key: PropertyKey): unknown {
    if (key === WRAPPING) return own
    if (Object.hasOwn(replaced, key)) return replaced[key]
    const value: unknown = Reflect.get(client, key)
    return typeof value === 'function' && key !== 'constructor' ? viewOf(key, value as Method) : value
  }

  /** A spy calls the method that it replaced, so putting it on the client would loop or trace twice. */
  function holderOf(key: PropertyKey): object {
    return Object.hasOwn(replaced, key) || typeof Reflect.get(client, key) === 'function' ? replaced : client
  }

  function describe(_: object, key: PropertyKey): PropertyDescriptor | undefined {
    if (Object.hasOwn(replaced, key)) return Reflect.getOwnPropertyDescriptor(replaced, key)
    const found = Reflect.getOwnPropertyDescriptor(client, key)
    return found && { value: get(replaced, key), writable: true, enumerable: found.enumerable, configurable: true }
  }

  const wrapper: object = new Proxy(replaced, {
    get,
    getOwnPropertyDescriptor: describe,
    set: (_, key, value) => Reflect.set(holderOf(key), key, value),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(holderOf(key), key, descriptor),
    deleteProperty: (_, key) => Reflect.deleteProperty(Object.hasOwn(replaced, key) ? replaced : client, key),
    has: (_, key) => Reflect.has(client, key),
    ownKeys: () => [...new Set([...Reflect.ownKeys(client), ...Reflect.ownKeys(replaced)])],
    getPrototypeOf: () => Reflect.getPrototypeOf(client),
    preventExtensions(): boolean {
      // From here on the language holds the proxy to what its target has.
      for (const key of Reflect.ownKeys(client)) Reflect.defineProperty(replaced, key, describe(replaced, key)!)
      Reflect.setPrototypeOf(replaced, Reflect.getPrototypeOf(client))
      return Reflect.preventExtensions(replaced)
    },
  })
  return wrapper as T
}
