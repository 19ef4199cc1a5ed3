import type { Settings } from '../model/settings'
import { isBytes, toBuffer } from '../support/values'
import { parseTraceparent } from '../w3c/traceparent'
import { lastHeader } from './headers'
import type { MaybeHeaders } from './headers'
import { accepted, readPair } from './w3c-headers'
import type { HeaderPair, Incoming } from './w3c-headers'

const TEXT_PAIRS: HeaderPair[] = [
  { source: 'diagnostic-id', traceparent: 'Diagnostic-Id', tracestate: 'tracestate' },
  { source: 'cloudevents', traceparent: 'ce_traceparent', tracestate: 'ce_tracestate' },
]

/** The first valid context under another system's header name. */
export function readForeign(headers: MaybeHeaders, settings: Settings): Incoming | undefined {
  for (const pair of TEXT_PAIRS) {
    const incoming = readPair(headers, pair, settings)
    if (incoming?.parent !== undefined) return incoming
  }
  return readElastic(lastHeader(headers, 'elasticapmtraceparent'))
}

/** 29 bytes: the version, then trace id, parent id and flags, each behind its field number. */
function readElastic(value: unknown): Incoming | undefined {
  if (!isBytes(value) || value.length !== 29) return undefined
  if (value[0] !== 0 || value[1] !== 0 || value[18] !== 1 || value[27] !== 2) return undefined
  const hex = toBuffer(value).toString('hex')
  const parsed = parseTraceparent(`00-${hex.slice(4, 36)}-${hex.slice(38, 54)}-${hex.slice(56)}`)
  return parsed.ok ? accepted(parsed, 'elastic', []) : undefined
}
