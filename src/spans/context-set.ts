import type { SpanContext } from '@opentelemetry/api'

/** A set of span contexts. Keyed by a small number, since V8 hashes each new string in C++. */
export class ContextSet {
  private readonly byHash = new Map<number, SpanContext>()
  private readonly collided = new Set<string>()

  addIfNew(context: SpanContext): boolean {
    const { traceId, spanId } = context
    let hash = 0
    for (let at = 0; at < spanId.length; at++) hash = (hash * 31 + spanId.charCodeAt(at)) & 0xffffff
    const holder = this.byHash.get(hash)
    if (holder === undefined) {
      this.byHash.set(hash, context)
      return true
    }
    if ((holder.spanId === spanId && holder.traceId === traceId) || this.collided.has(traceId + spanId)) return false
    this.collided.add(traceId + spanId)
    return true
  }
}
