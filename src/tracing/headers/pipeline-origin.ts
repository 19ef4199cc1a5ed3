// The baggage entry that names the first send of a chain.
import type { OutgoingHeaders } from '../../payloads/record'
import { baggageIn, setEntry } from './baggage-entry'
import type { MaybeHeaders } from './headers'

export interface PipelineOrigin {
  topic: string
  /** Epoch milliseconds. */
  sentAt: number
}

const KEY = 'kafka_otel.origin'
const ENTRY = /(?:^|,)[ \t]?kafka_otel\.origin ?= ?([\w.-]{1,249})(?:@|%40)([1-9]\d{0,14}) ?(?:[,;]|$)/

/** Undefined for a malformed entry too. */
export function pipelineOriginIn(headers: MaybeHeaders): PipelineOrigin | undefined {
  const match = ENTRY.exec(baggageIn(headers))
  return match ? { topic: match[1]!, sentAt: Number(match[2]) } : undefined
}

export function oldest(origins: readonly PipelineOrigin[]): PipelineOrigin | undefined {
  return origins.reduce<PipelineOrigin | undefined>((a, b) => (a && a.sentAt <= b.sentAt ? a : b), undefined)
}

/** Stands for the topic until a send knows it. Earlier releases take it for a name like any other. */
const UNSENT = '_OTHER'

/**
 * Changes `headers`, which must be a copy, unless they carry an origin already. One that is unsent gets its `topic`.
 * With no topic the origin is unsent, since the time in an outbox is part of the pipeline's age.
 */
export function addPipelineOrigin(
  headers: OutgoingHeaders,
  inherited: PipelineOrigin | undefined,
  topic = UNSENT,
): void {
  const carried = pipelineOriginIn(headers)
  // An origin that arrived with no topic has been sent before, to one that we do not know.
  if (carried !== undefined && (carried.topic !== UNSENT || topic === UNSENT || inherited?.topic === UNSENT)) return
  const origin = carried ? { ...carried, topic } : (inherited ?? { topic, sentAt: Date.now() })
  setEntry(headers, KEY, `${encodeURIComponent(origin.topic)}@${origin.sentAt}`)
}
