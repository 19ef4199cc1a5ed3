// Avro's logical types as exact text.
import type { Buffer } from '../../support/globals'
import { FormatError } from './decoder'

const MAX_DECIMAL_BYTES = 512
const DAYS_IN_400_YEARS = 146_097n
const DIGITS: Record<string, number> = { millis: 3, micros: 6, nanos: 9 }

export interface LogicalSchema {
  type?: unknown
  logicalType?: unknown
  precision?: unknown
  scale?: unknown
  size?: unknown
}

/** Undefined for a logical type that is unknown or does not fit its base type, which Avro says to ignore. */
export function converterOf(schema: LogicalSchema): ((value: never) => string) | undefined {
  const { type, logicalType, scale = 0, precision, size } = schema
  const [, kind, unit = ''] = /^(time|timestamp|local-timestamp)-(millis|micros|nanos)$/.exec(String(logicalType)) ?? []
  const digits = DIGITS[unit]!
  if (kind === 'time' && type === (unit === 'millis' ? 'int' : 'long'))
    return (value: number | bigint) => timeOfDay(BigInt(value), digits)
  if (kind !== undefined && kind !== 'time' && type === 'long')
    return (value: bigint) => dateTime(value, digits) + (kind === 'timestamp' ? 'Z' : '')
  if (logicalType === 'date' && type === 'int') return (days: number) => date(BigInt(days))
  if (logicalType === 'uuid' && type === 'fixed' && size === 16)
    return (bytes: Buffer) => bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
  if (logicalType === 'duration' && type === 'fixed' && size === 12) {
    return (bytes: Buffer) =>
      `P${bytes.readUInt32LE(0)}M${bytes.readUInt32LE(4)}DT${withPoint(BigInt(bytes.readUInt32LE(8)), 3)}S`
  }
  const isDecimal = logicalType === 'decimal' && (type === 'bytes' || type === 'fixed')
  const hasScale =
    Number.isInteger(scale) && Number(scale) >= 0 && Number(scale) <= Math.min(Number(precision), 2 ** 14)
  return isDecimal && hasScale ? (bytes: Buffer) => decimal(bytes, Number(scale)) : undefined
}

/** Big-endian two's complement. */
function decimal(bytes: Buffer, scale: number): string {
  if (bytes.length > MAX_DECIMAL_BYTES) throw new FormatError(`a decimal is over ${MAX_DECIMAL_BYTES} bytes long`)
  return withPoint(BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`)), scale)
}

function withPoint(unscaled: bigint, scale: number): string {
  if (unscaled < 0n) return `-${withPoint(-unscaled, scale)}`
  const digits = String(unscaled).padStart(scale + 1, '0')
  return scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

/** Rounds down, also below zero. */
function divide(value: bigint, by: bigint): [quotient: bigint, rest: bigint] {
  const rest = ((value % by) + by) % by
  return [(value - rest) / by, rest]
}

/** The calendar repeats every 400 years, which brings days that a Date cannot hold within its reach. */
function date(days: bigint): string {
  const [cycles, rest] = divide(days, DAYS_IN_400_YEARS)
  const text = new Date(Number(rest) * 86_400_000).toISOString()
  const year = Number(text.slice(0, 4)) + 400 * Number(cycles)
  const sign = year < 0 ? '-' : year > 9999 ? '+' : ''
  return sign + String(Math.abs(year)).padStart(sign ? 6 : 4, '0') + text.slice(4, 10)
}

function timeOfDay(value: bigint, digits: number): string {
  const [seconds, fraction] = divide(value, 10n ** BigInt(digits))
  // PostgreSQL has 24:00:00.
  if (seconds < 0n || seconds > 86_400n) throw new FormatError('a time of day is not within a day')
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => String(part).padStart(2, '0'))
  return `${clock.join(':')}.${String(fraction).padStart(digits, '0')}`
}

function dateTime(value: bigint, digits: number): string {
  const [days, rest] = divide(value, 86_400n * 10n ** BigInt(digits))
  return `${date(days)}T${timeOfDay(rest, digits)}`
}
