import { parse as parseLosslessly } from 'lossless-json'
import { isObject } from '../support/values'
import { FormatError } from './decoder'

const MAX_INTEGER_DIGITS = 1000
const MAX_EXACT_DEPTH = 1000

/** 2^53 has 16 digits. Digits after a quote or a decimal point are no integer, so those payloads stay fast. */
const LONG_INTEGER = /(?:^|[\s:,[-])\d{16}/

/** `JSON.parse`, except that an integer which a number cannot hold becomes a bigint. */
export function parseExactly(text: string): unknown {
  // Also when it is parsed again below, so that one parser decides what is valid.
  const value: unknown = JSON.parse(text)
  if (!LONG_INTEGER.test(text)) return value
  const { depth, rounded } = survey(value)
  if (!rounded) return value
  if (depth > MAX_EXACT_DEPTH) throw new FormatError(`JSON with 64-bit integers may nest ${MAX_EXACT_DEPTH} deep`)
  return parseLosslessly(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue })
}

/** Level by level, because the exact parser recurses and this must not. */
function survey(root: unknown): { depth: number; rounded: boolean } {
  let depth = -1
  let rounded = false
  for (let level = [root]; level.length > 0; depth++) {
    const next: unknown[] = []
    for (const value of level) {
      if (typeof value === 'number') rounded ||= Math.abs(value) > Number.MAX_SAFE_INTEGER
      else if (isObject(value)) for (const child of Object.values(value)) next.push(child)
    }
    level = next
  }
  return { depth, rounded }
}

function parseNumber(text: string): number | bigint {
  const value = Number(text)
  // Decimal types write an integer with a fraction of zeros.
  const digits = Number.isSafeInteger(value) ? undefined : /^(-?\d+)(?:\.0+)?$/.exec(text)?.[1]
  if (digits === undefined) return value
  if (digits.length > MAX_INTEGER_DIGITS) throw new FormatError(`an integer is over ${MAX_INTEGER_DIGITS} digits long`)
  return BigInt(digits)
}
