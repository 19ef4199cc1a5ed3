import type { Call, Method } from '../../../support/call'
import { sharedKey } from '../../../support/shared'
import { isObject } from '../../../support/values'
import type { TracedClient } from '../../traced-client'

export type Interceptors = Record<string | symbol, (call: Call) => unknown>

/** What a wrapper keeps for the case that it is wrapped again. */
export interface Wrapping {
  readonly client: object
  readonly traced: TracedClient
  /** The adapter's own, shared by every wrapper of the client. */
  readonly state?: unknown
  /** Methods that the application has replaced on the wrapper. */
  readonly replaced?: object
  /** For a client that the official instrumentation may go on to patch. */
  readonly refusesOfficialPatch?: boolean
}

const WRAPPING = sharedKey('wrapping')

export function wrappingOf(value: unknown): Wrapping | undefined {
  // An automatic mock answers any key, with a function.
  return isObject(value) && isObject(value[WRAPPING]) ? (value[WRAPPING] as unknown as Wrapping) : undefined
}

/** OpenTelemetry's instrumentations mark the functions that they put in. Ours never carry that mark. */
export function isShim(method: unknown): method is { __unwrap?(): void } {
  return typeof method === 'function' && Reflect.get(method, '__wrapped') === true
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
    const interceptor = Object.hasOwn(interceptors, key) ? interceptors[key] : undefined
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
    defineProperty: (_, key, descriptor) =>
      (wrapping.refusesOfficialPatch === true && Object.hasOwn(interceptors, key) && isShim(descriptor.value)) ||
      Reflect.defineProperty(holderOf(key), key, descriptor),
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
