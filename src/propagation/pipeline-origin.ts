// The baggage entry that names the first send of a chain. It is read and written as text, whatever the propagator.
import type { Context } from '@opentelemetry/api'
import type { OutgoingHeaders } from '../model/record'
import { propagation } from '../support/otel-api'
import { headerText } from './headers'
import type { MaybeHeaders } from './headers'
import { BAGGAGE } from './propagator'

export interface PipelineOrigin {
  topic: string
  /** Epoch milliseconds. */
  sentAt: number
}

const KEY = 'kafka_otel.origin'
const ENTRY = /(?:^|,)[ \t]?kafka_otel\.origin ?= ?([\w.-]{1,249})(?:@|%40)([1-9]\d{0,14}) ?(?:[,;]|$)/
const MAX_BAGGAGE_LENGTH = 32_768

/** Undefined for a malformed entry too. */
export function pipelineOriginIn(headers: MaybeHeaders): PipelineOrigin | undefined {
  const baggage = headerText(headers, BAGGAGE)
  const match = baggage && baggage.length <= MAX_BAGGAGE_LENGTH ? ENTRY.exec(baggage) : null
  return match ? { topic: match[1]!, sentAt: Number(match[2]) } : undefined
}

export function oldest(origins: readonly PipelineOrigin[]): PipelineOrigin | undefined {
  return origins.reduce<PipelineOrigin | undefined>((a, b) => (a && a.sentAt <= b.sentAt ? a : b), undefined)
}

/** Stands for the topic until a send knows it. Earlier releases take it for a name like any other. */
export const UNSENT = '_OTHER'

/** Changes `headers`, which must be a copy, unless they carry an origin already. One that is unsent gets its topic. */
export function addPipelineOrigin(headers: OutgoingHeaders, origin: PipelineOrigin, sendsTo?: string): void {
  const carried = pipelineOriginIn(headers)
  if (carried !== undefined && (carried.topic !== UNSENT || sendsTo === undefined)) return
  const { topic, sentAt } = carried ? { ...carried, topic: sendsTo! } : origin
  const others = (headerText(headers, BAGGAGE) ?? '').split(',').filter((member) => {
    const key = member.split('=', 1)[0]!.trim()
    return key !== '' && key !== KEY
  })
  headers[BAGGAGE] = [...others, `${KEY}=${encodeURIComponent(topic)}@${sentAt}`].join(',')
}

/** So that an HTTP call or an outbox row made in `context` carries the origin on. */
export function withPipelineOrigin(context: Context, { topic, sentAt }: PipelineOrigin): Context {
  return propagation.setBaggage(context, propagation.createBaggage({ [KEY]: { value: `${topic}@${sentAt}` } }))
}
