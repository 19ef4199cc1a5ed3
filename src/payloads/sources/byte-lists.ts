import { isBytes, isObject, toBuffer } from '../../support/values'

/** Bytes that were passed through JSON or a careless copy: a list of numbers, signed or not, or an index-keyed object. */
export function bytesFrom(value: unknown): Buffer | undefined {
  if (isBytes(value)) return toBuffer(value)
  if (Array.isArray(value)) return value.every(isByte) ? Buffer.from(value) : undefined
  if (!isObject(value) || typeof value.getTime === 'function') return undefined
  if (value.type === 'Buffer') return bytesFrom(value.data)
  const indexKeyed = Object.keys(value).every((key, index) => key === String(index))
  return indexKeyed ? bytesFrom(Object.values(value)) : undefined
}

/** Text such as `[0,0,1,-112]`. */
export function bytesFromJsonText(value: unknown): Buffer | undefined {
  if (typeof value !== 'string' || !/^\[[\d\s,-]*\]$/.test(value)) return undefined
  try {
    return bytesFrom(JSON.parse(value))
  } catch {
    return undefined
  }
}

function isByte(value: unknown): boolean {
  return Number.isInteger(value) && Number(value) >= -128 && Number(value) <= 255
}
