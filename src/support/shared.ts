// Two copies of one version share their state, as the preload's and the application's do. Other versions share none.
import { PACKAGE_NAME, PACKAGE_VERSION } from './version'

export function sharedKey(name: string): symbol {
  return Symbol.for(`${PACKAGE_NAME}@${PACKAGE_VERSION}.${name}`)
}

/** The process's one value of this name, which the first to ask makes. */
export function shared<T>(name: string, make: () => T): T {
  return ((globalThis as Record<symbol, T>)[sharedKey(name)] ??= make())
}
