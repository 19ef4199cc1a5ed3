import type { Settings } from '../model/settings'
import { scopeOf } from './extract'
import type { MaybeHeaders } from './headers'
import type { Scope } from '../context/record-context'
import { readPair, W3C_PAIR } from './w3c-headers'

/** The context that an outgoing record already carries, unless `active` is to replace it. */
export function carriedScope(headers: MaybeHeaders, active: Scope, settings: Settings): Scope | undefined {
  if (settings.existingContext === 'replace') return undefined
  const incoming = readPair(headers, W3C_PAIR, settings)
  if (incoming?.parent === undefined) return undefined
  if (settings.existingContext === 'auto') {
    const { traceId, spanId } = incoming.parent
    if (active.origin?.spanId === spanId && active.origin.traceId === traceId) return undefined
    if (active.span?.spanContext().traceId === traceId) return undefined
  }
  return scopeOf(incoming, headers, settings)
}
