import { MAX_TRACESTATE_LENGTH, parseTracestate } from '../w3c/tracestate'
import type { TracestateResult } from '../w3c/tracestate'
import { rawText } from './headers'

// Text rather than the header's bytes, which would pin their fetch.
let lastText = ''
let lastResult = parseTracestate(lastText)

/** Neighbouring records mostly carry the same tracestate, and a TraceState is immutable. */
export function parseLikeTheLast(value: string | Uint8Array): TracestateResult {
  if (typeof value === 'string' ? value !== lastText : !spells(value, lastText)) {
    lastText = rawText(value, MAX_TRACESTATE_LENGTH)
    lastResult = parseTracestate(lastText)
  }
  return lastResult
}

function spells(bytes: Uint8Array, text: string): boolean {
  if (bytes.length !== text.length) return false
  for (let at = 0; at < bytes.length; at++) if (bytes[at] !== text.charCodeAt(at)) return false
  return true
}
