import { Buffer } from './globals'

/** `instanceof` would refuse bytes from another realm, such as Jest's sandbox. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value)
}

export function isTextOrBytes(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || ArrayBuffer.isView(value)
}

/** Shares the memory of bytes; encodes text as UTF-8. */
export function toBuffer(value: string | Uint8Array): Buffer {
  if (Buffer.isBuffer(value)) return value
  return typeof value === 'string' ? Buffer.from(value) : Buffer.from(value.buffer, value.byteOffset, value.byteLength)
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function'
}

/** Plain assignment to `__proto__` would change the prototype and lose the value. */
export function setOwn<V>(target: Record<string, V>, name: string, value: V): void {
  if (name !== '__proto__') target[name] = value
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true })
}

/** Folds a list of headers into an object, in which a repeated name has an array. */
export function addHeader(headers: Record<string, unknown>, name: string, value: unknown): void {
  const before = Object.hasOwn(headers, name) ? headers[name] : undefined
  if (Array.isArray(before)) before.push(value)
  else setOwn(headers, name, before === undefined ? value : [before, value])
}

/** A count that is not known adds nothing. */
export function sum(counts: readonly (number | null)[]): number {
  return counts.reduce<number>((total, count) => total + (count ?? 0), 0)
}
