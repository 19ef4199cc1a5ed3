/**
 * A plain object with the members that a client would read from `source`, and no key besides.
 * Spreading alone would lose the getters and methods of a class instance.
 */
export function shallowCopy(source: object): Record<string, unknown> {
  const copy: Record<string, unknown> = { ...source }
  let prototype: object | null = Object.getPrototypeOf(source)
  // Stops before Object.prototype, of this realm or another.
  while (prototype !== null && prototype !== Object.prototype && Object.getPrototypeOf(prototype) !== null) {
    for (const key of Object.getOwnPropertyNames(prototype)) {
      if (key !== 'constructor' && !Object.hasOwn(copy, key)) copy[key] = Reflect.get(source, key)
    }
    prototype = Object.getPrototypeOf(prototype)
  }
  return copy
}
