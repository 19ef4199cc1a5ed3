// JSON whose integers may be past 2^53, read and written. The platform's parser does the work; those integers pass it as text.
import { isObject, isTextOrBytes, setOwn, toBuffer } from '../../support/values'
import { FormatError } from './decoder'

const MAX_INTEGER_DIGITS = 1000
const MAX_EXACT_DEPTH = 1000
/** Each takes many times its two bytes in memory. */
const MAX_CONTAINERS = 2 ** 21

/** 2^53 has 16 digits. Digits after a quote or a decimal point are no integer, so those payloads stay fast. */
const LONG_INTEGER = /(?:^|[\s:,[-])\d{16}/
/** Decimal types write an integer with a fraction of zeros. A number before a colon is an error, and has to stay one. */
const WHOLE_NUMBER = /(-?[1-9]\d*)(?:\.0+)?(?=\s*(?:[,\]}]|$))/y

/** No text that a user has can start like this. */
const MARK = `\u{10fffd}${Math.random().toString(36).slice(2)}${Math.random().toString(36).slice(2)}:`

/** `JSON.parse`, except that an integer which a number cannot hold becomes a bigint. */
export function parseExactly(text: string): unknown {
  if (text.length <= 2 * MAX_CONTAINERS && !LONG_INTEGER.test(text)) return JSON.parse(text)
  const pieces: string[] = []
  const integers: bigint[] = []
  let copied = 0
  const depth = scanJson(text, (start, end) => {
    WHOLE_NUMBER.lastIndex = start
    const digits = end - start < 16 ? undefined : WHOLE_NUMBER.exec(text)?.[1]
    if (digits === undefined || Number.isSafeInteger(Number(digits))) return
    if (digits.length > MAX_INTEGER_DIGITS)
      throw new FormatError(`an integer is over ${MAX_INTEGER_DIGITS} digits long`)
    pieces.push(text.slice(copied, start), `"${MARK}${integers.push(BigInt(digits)) - 1}"`)
    copied = end
  })
  if (integers.length === 0) return JSON.parse(text)
  if (depth > MAX_EXACT_DEPTH) throw new FormatError(`JSON with 64-bit integers may nest ${MAX_EXACT_DEPTH} deep`)
  return withIntegers(JSON.parse(pieces.join('') + text.slice(copied)), integers)
}

function withIntegers(value: unknown, integers: bigint[]): unknown {
  if (typeof value === 'string') return value.startsWith(MARK) ? integers[Number(value.slice(MARK.length))] : value
  if (Array.isArray(value)) for (let at = 0; at < value.length; at++) value[at] = withIntegers(value[at], integers)
  else if (isObject(value)) for (const key of Object.keys(value)) setOwn(value, key, withIntegers(value[key], integers))
  return value
}

/** Calls `onNumber` with the place of each number, and `onSpace` with each run of white space. Gives how deep the text nests. */
export function scanJson(
  text: string,
  onNumber?: (start: number, end: number) => void,
  onSpace?: (start: number, end: number) => void,
): number {
  let [depth, deepest, containers] = [0, 0, 0]
  for (let at = 0; at < text.length;) {
    const start = at
    const character = text[at++]!
    if (character === '"') {
      while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1
      at++
    } else if (character === '[' || character === '{') {
      deepest = Math.max(deepest, ++depth)
      if (++containers > MAX_CONTAINERS) throw new FormatError(`the JSON has over ${MAX_CONTAINERS} objects and arrays`)
    } else if (character === ']' || character === '}') {
      depth--
    } else if (character <= ' ') {
      while (at < text.length && text[at]! <= ' ') at++
      onSpace?.(start, at)
    } else if (character === '-' || (character >= '0' && character <= '9')) {
      while (at < text.length && '0123456789+-.eE'.includes(text[at]!)) at++
      onNumber?.(start, at)
    }
  }
  return deepest
}

/** `JSON.stringify`, except that a bigint is written as its digits, and -0 keeps its sign. */
export function stringifyJson(value: unknown, space?: number | string): string {
  return stringifyWith(value, () => undefined, space)
}

const MARKED = new RegExp(`"${MARK}(\\d+)"`, 'gu')

/** `textOf` may give the JSON text for a value. */
export function stringifyWith(
  value: unknown,
  textOf: (item: unknown) => string | undefined,
  space?: number | string,
): string {
  const texts: string[] = []
  function replacer(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    // The holder's own value, in case the application has given BigInt a toJSON.
    const item = typeof this[key] === 'bigint' ? this[key] : converted
    const text = typeof item === 'bigint' ? String(item) : Object.is(item, -0) ? '-0' : textOf(item)
    return text === undefined ? converted : MARK + (texts.push(text) - 1)
  }
  const text = JSON.stringify(value, replacer, space)
  return texts.length === 0 ? text : text.replace(MARKED, (_, index: string) => texts[Number(index)]!)
}

/** Text and bytes stay as they are, null is null, and anything else becomes JSON. */
export function bytesOf(data: unknown): Buffer | null {
  if (data === null || data === undefined) return null
  return toBuffer(isTextOrBytes(data) ? data : stringifyJson(data))
}
