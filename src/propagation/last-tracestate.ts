import { MAX_TRACESTATE_LENGTH, parseTracestate } from '../w3c/tracestate'
import type { TracestateResult } from '../w3c/tracestate'
import { rawText } from './headers'

let last = parsed('')

/** Neighbouring records mostly carry the same tracestate, and a TraceState is immutable. */
export function parseLikeTheLast(value: string | Uint8Array): TracestateResult {
  if (typeof value === 'string' ? value !== last.text : !areEqual(value, last.bytes)) last = parsed(value)
  return last.result
}

/** The bytes are a copy: the header's own would pin their fetch. */
function parsed(value: string | Uint8Array): { text: string; bytes: Buffer; result: TracestateResult } {
  const text = rawText(value, MAX_TRACESTATE_LENGTH)
  return { text, bytes: Buffer.from(value), result: parseTracestate(text) }
}

function areEqual(first: Uint8Array, second: Uint8Array): boolean {
  const { length } = first
  if (length !== second.length) return false
  for (let at = 0; at < length; at++) if (first[at] !== second[at]) return false
  return true
}
