// The baggage entry that says which service sent a record, and what caused it to. docs/lineage.md has the format.
import { Buffer } from '../../support/globals'
import { replayedInto } from '../letters/layouts'
import { baggageIn } from './baggage-entry'
import type { MaybeHeaders } from './headers'

/** What became of the cause's trace: continued, continued after its handler's end, linked, broken, or `-` for none. */
type Fate = 'c' | 'a' | 'l' | 'b' | '-'

/** Service and group are as `encodeName` gives them. A name that is not known is empty. */
export interface Hop {
  service: string
  /** Empty while the cause is on its way to a send, in an outbox. */
  topic: string
  sentAt: number
  /** Empty for a send with no cause. Its `group` is then one in which the service consumes. */
  from: string
  group: string
  causedAt: number
  fate: Fate
  /** Sampled, no longer sampled, or `-` where the cause was not sampled either. */
  sampling: 's' | 'u' | '-'
  /** The last eight digits of the trace id, by which a later send can tell that the trace has changed. */
  trace: string
  /** The whole id of the cause's trace, where that is broken. */
  lost: string
  /** The other topics of a batch, with `TOPIC_SEPARATOR` between them. */
  alsoFrom: string
}

/** A record or a batch that has been received, as the next send will name it. Its `lost` is what that send could lose. */
export interface Cause extends Omit<Hop, 'service' | 'topic' | 'sentAt'> {
  /** Of an outbox row: the service that wrote it. */
  service?: string
  /** The traces that the records in hand arrived in, by their last digits, and whether each was sampled. */
  arrivals?: Map<string, boolean>
}

export const HOP_KEY = 'kafka_otel.hop'
export const TOPIC_SEPARATOR = '!'

const [NAME, TOPIC, TIME] = ['([\\w.!-]*)', '([\\w.-]*)', '([0-9a-z]{1,10})']
const FIELDS = ['[12]', NAME, TOPIC, TIME, TOPIC, NAME, TIME, '([calb-])([su-])', '([0-9a-f]{8}|)'].join('~')
const ENTRY = new RegExp(`(?:^|,)[ \\t]*kafka_otel\\.hop ?= ?${FIELDS}(?:~([0-9a-f]{32}|)~${NAME})?(?:[,; ]|$)`)
const MAX_NAME_BYTES = 400
const MAX_TOPICS_LENGTH = 900
const MAX_LENGTH = 4000

/** The entry of the very send that put a record into `topic`: not a forwarded one, nor a replayed letter's. */
export function hopInto(topic: string, headers: MaybeHeaders): Hop | undefined {
  const hop = hopIn(headers)
  return hop?.topic === topic && replayedInto(topic, headers) === undefined ? hop : undefined
}

/** Undefined for a malformed entry too. Some propagators escape our two signs. */
export function hopIn(headers: MaybeHeaders): Hop | undefined {
  const baggage = baggageIn(headers)
  const match = ENTRY.exec(baggage.includes('%') ? baggage.replace(/%7e/gi, '~').replaceAll('%21', '!') : baggage)
  if (match === null || match[0].length > MAX_LENGTH) return undefined
  return {
    service: match[1]!,
    topic: match[2]!,
    sentAt: timeIn(match[3]!),
    from: match[4]!,
    group: match[5]!,
    causedAt: timeIn(match[6]!),
    fate: match[7] as Hop['fate'],
    sampling: match[8] as Hop['sampling'],
    trace: match[9]!,
    lost: match[10] ?? '',
    alsoFrom: match[11] ?? '',
  }
}

/** `parseInt` in base 36 leaves the fast path, which shows in a map of millions of records. */
function timeIn(digits: string): number {
  let time = 0
  for (let at = 0; at < digits.length; at++) {
    const code = digits.charCodeAt(at)
    time = time * 36 + (code > 0x39 ? code - 0x57 : code - 0x30)
  }
  return time
}

export function formatHop(hop: Hop): string {
  const { service, topic, sentAt, from, group, causedAt, fate, sampling, trace, lost, alsoFrom } = hop
  const fields = `${service}~${topicText(topic)}~${time(sentAt)}~${topicText(from)}~${group}~${time(causedAt)}~${fate}${sampling}~${trace}`
  // Version 1 wherever that can say it all, since older services and commands read no other.
  return fate === 'a' || lost || alsoFrom ? `2~${fields}~${lost}~${alsoFrom}` : `1~${fields}`
}

/** As many as fit. */
export function joinTopics(topics: Iterable<string>): string {
  const text = Array.from(topics, topicText).join(TOPIC_SEPARATOR)
  return text.length > MAX_TOPICS_LENGTH ? text.slice(0, text.lastIndexOf(TOPIC_SEPARATOR, MAX_TOPICS_LENGTH)) : text
}

/** In two halves, since `toString(36)` of a number past 2^31 is several times as slow. */
function time(millis: number): string {
  const [high, low] = [Math.floor(millis / 36 ** 5), (Math.max(0, millis) % 36 ** 5) | 0]
  return high > 0 ? high.toString(36) + low.toString(36).padStart(5, '0') : low.toString(36)
}

/** A name that no topic can have, such as an event hub's path, must not break the entry. */
function topicText(topic: string): string {
  return /^[\w.-]{0,249}$/.test(topic) ? topic : topic.replace(/[^\w.-]/g, '_').slice(0, 249)
}

/** In characters that no propagator changes: any other byte is `!` and its two hex digits. */
export function encodeName(name: string): string {
  return /^[\w.-]{0,400}$/.test(name)
    ? name
    : Buffer.from(name)
        .toString('latin1', 0, MAX_NAME_BYTES)
        .replace(/[^\w.-]/g, (byte) => `!${Buffer.from(byte, 'latin1').toString('hex')}`)
}

export function decodeName(encoded: string): string {
  const bytes = encoded.replace(/!([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  return Buffer.from(bytes, 'latin1').toString()
}
