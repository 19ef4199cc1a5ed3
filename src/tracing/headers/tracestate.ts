import type { TraceState } from '@opentelemetry/api'
import { Buffer } from '../../support/globals'
import { toBuffer } from '../../support/values'
import { trimBlanks } from './traceparent'

export type TracestateResult = { ok: true; state: TraceState } | { ok: false; reason: 'too-long' | 'bad-format' }

/** About twice the longest valid list, which leaves room for padding and an encoding. */
export const MAX_TRACESTATE_LENGTH = 32_768

const MAX_MEMBERS = 32
const KEY = /^[a-z0-9][a-z0-9_\-*/@]{0,255}$/
const VALUE = /^[\x20-\x2b\x2d-\x3c\x3e-\x7e]{0,255}[\x21-\x2b\x2d-\x3c\x3e-\x7e]$/

/** The `TraceState` of `@opentelemetry/core` knows level 1 keys only, and drops the others. */
class Level2TraceState implements TraceState {
  private readonly text: string

  constructor(private readonly members: readonly string[]) {
    this.text = members.join(',')
  }

  get(key: string): string | undefined {
    return this.members.find((member) => member.startsWith(`${key}=`))?.slice(key.length + 1)
  }

  set(key: string, value: string): TraceState {
    if (!KEY.test(key) || !VALUE.test(value)) return this
    return new Level2TraceState([`${key}=${value}`, ...this.without(key)].slice(0, MAX_MEMBERS))
  }

  unset(key: string): TraceState {
    return new Level2TraceState(this.without(key))
  }

  serialize(): string {
    return this.text
  }

  private without(key: string): string[] {
    return this.members.filter((member) => !member.startsWith(`${key}=`))
  }
}

/** Parses by W3C Trace Context level 2: one bad member refuses the whole list. Never throws. */
export function parseTracestate(text: string): TracestateResult {
  if (typeof text !== 'string') return { ok: false, reason: 'bad-format' }
  if (text.length > MAX_TRACESTATE_LENGTH) return { ok: false, reason: 'too-long' }
  const members = new Map<string, string>()
  let count = 0
  for (const padded of text.split(',')) {
    const member = trimBlanks(padded)
    if (member === '') continue
    if (++count > MAX_MEMBERS) return { ok: false, reason: 'too-long' }
    const equals = member.indexOf('=')
    const key = member.slice(0, equals)
    if (equals < 0 || !KEY.test(key) || !VALUE.test(member.slice(equals + 1))) {
      return { ok: false, reason: 'bad-format' }
    }
    if (!members.has(key)) members.set(key, member)
  }
  return { ok: true, state: new Level2TraceState([...members.values()]) }
}

let previous = parseAndRemember('')

/** Neighbouring records mostly carry the same tracestate, and a TraceState is immutable. */
export function parseTracestateCached(value: string | Uint8Array): TracestateResult {
  const isSame = typeof value === 'string' ? value === previous.text : areEqual(value, previous.bytes)
  if (!isSame) previous = parseAndRemember(value)
  return previous.result
}

/** The bytes are a copy: the header's own would pin their fetch. */
function parseAndRemember(value: string | Uint8Array): { text: string; bytes: Buffer; result: TracestateResult } {
  const text = typeof value === 'string' ? value : toBuffer(value).toString('latin1')
  return { text, bytes: Buffer.from(value), result: parseTracestate(text) }
}

function areEqual(first: Uint8Array, second: Uint8Array): boolean {
  const { length } = first
  if (length !== second.length) return false
  for (let at = 0; at < length; at++) if (first[at] !== second[at]) return false
  return true
}
