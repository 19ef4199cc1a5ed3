// What people type, as they type it into Kafka's other tools.
import { InvalidArgumentError } from 'commander'
import { parseTraceparent } from '../tracing/headers/traceparent'

/** The text may hold a password. Commander would quote it beside an `InvalidArgumentError`, so the error is a plain one. */
export function parseBrokers(text: string): string[] {
  const brokers = text.split(/[\s,]+/).filter(Boolean)
  const isAddress = (broker: string): boolean =>
    Number(/^(?:[\p{L}\p{N}_.-]+|\[[\da-f:.]+(?:%\w+)?\]):(\d+)$/iu.exec(broker)?.[1]) < 65_536
  const bad = brokers.findIndex((broker) => !isAddress(broker))
  if (brokers.length > 0 && bad < 0) return brokers
  const named = bad < 0 ? '' : ` Number ${bad + 1} in the list is not.`
  const hint = /^[#!]/.test(brokers[bad] ?? '') ? ' A comment needs a line of its own.' : ''
  throw new Error(`Each broker is host:port, or [address]:port for IPv6, with no scheme or login.${named}${hint}`)
}

export function wholeNumberFrom(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least) return Number(text)
    throw new InvalidArgumentError(`It is a whole number from ${least}.`)
  }
}

export function parseOffset(text: string): bigint {
  if (/^-?\d{1,19}$/.test(text)) return BigInt(text)
  throw new InvalidArgumentError('It is an offset, or a negative number of offsets before the end.')
}

export function parsePartitions(text: string, before: number[] = []): number[] {
  return [...before, ...text.split(',').map((part) => wholeNumberFrom(0)(part.trim()))]
}

export interface HeaderFilter {
  name: string
  /** Undefined for any value. */
  value: string | undefined
}

export function parseHeaderFilter(text: string, before: HeaderFilter[] = []): HeaderFilter[] {
  const [, name, value] = /^([^=]+)(?:=(.*))?$/s.exec(text) ?? []
  if (name === undefined) throw new InvalidArgumentError('It is name=value, or a name alone.')
  return [...before, { name, value }]
}

/** Jaeger shows some ids without their leading zeros. */
export function parseTraceId(text: string): string {
  const parsed = parseTraceparent(text)
  if (parsed.ok) return parsed.traceId
  if (/^[0-9a-f]{16,32}$/i.test(text)) return text.toLowerCase().padStart(32, '0')
  throw new InvalidArgumentError('It is a trace id in hex, or a whole traceparent.')
}

const UNIT_MILLIS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 }
const DURATION = /(\d+(?:\.\d+)?)(ms|[smhdw])/g
const DATE_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:[.,]\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i
/** As seconds this is the year 5138, and as milliseconds 1973. */
const LEAST_EPOCH_MILLIS = 1e11

function millisIn(text: string): number | undefined {
  if (text === '' || text.replace(DURATION, '') !== '') return undefined
  const parts = [...text.matchAll(DURATION)]
  return Math.round(parts.reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_MILLIS[unit!]!, 0))
}

export function parseDuration(text: string): number {
  const millis = millisIn(text.trim())
  if (millis !== undefined && millis <= UNIT_MILLIS.d!) return millis
  throw new InvalidArgumentError('It is a duration of up to a day, such as 500ms, 5s or 2m.')
}

/** Epoch milliseconds. A time with no zone is local. */
export function parseTime(given: string): number {
  const text = given.trim()
  if (text === 'now') return Date.now()
  const ago = millisIn(text.replace(/^-/, ''))
  if (ago !== undefined) return Date.now() - ago
  // Fewer digits are more likely a date with no dashes, or a duration with no unit.
  if (/^(0|\d{9,13}(\.\d+)?)$/.test(text))
    return Math.round(Number(text) < LEAST_EPOCH_MILLIS ? Number(text) * 1000 : Number(text))

  const [, date, clock = '00:00', seconds = ':00', zone = ''] = DATE_TIME.exec(text) ?? []
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(3).replace(':', '') || '00'}` : zone && 'Z'
  const millis = Date.parse(`${date}T${clock}${seconds.replace(',', '.')}${offset}`)
  // Date takes the 30th of February for a day in March.
  if (!Number.isNaN(millis) && new Date(`${date}T00:00Z`).toJSON().startsWith(date!)) return millis
  throw new InvalidArgumentError(
    'It is a time such as 15m, 2h, 2026-03-01, 2026-03-01T12:00:00Z, or epoch seconds or milliseconds.',
  )
}
