import type { Encoding } from './verdict'

export interface Repaired<R> {
  text: string
  parsed: R
  /** Outermost first. */
  encodings: Encoding[]
}

/** Each hop may add its own encoding: AMQP, then a JSON mapper, then a mirror. */
const MAX_LAYERS = 3
const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/
const AMQP_SHORT_TYPES = '\xa0\xa1\xa3'
const AMQP_LONG_TYPES = '\xb0\xb1\xb3'

/** Takes encodings off a header that failed to parse, until what is left is strictly valid. */
export function repair<R extends { ok: boolean }>(
  text: string,
  parse: (text: string) => R,
): Repaired<R & { ok: true }> | undefined {
  const encodings: Encoding[] = []
  while (encodings.length < MAX_LAYERS) {
    const layer = peel(text)
    if (layer === undefined) return undefined
    encodings.push(layer.encoding)
    text = layer.inner
    const parsed = parse(text)
    if (parsed.ok) return { text, parsed: parsed as R & { ok: true }, encodings }
  }
  return undefined
}

function peel(text: string): { encoding: Encoding; inner: string } | undefined {
  const amqp = withoutAmqpPrefix(text)
  if (amqp !== undefined) return { encoding: 'amqp-encoded', inner: amqp }
  const unquoted = withoutJsonQuotes(text)
  if (unquoted !== undefined) return { encoding: 'json-quoted', inner: unquoted }
  if (BASE64.test(text) && text.length % 4 !== 1) {
    return { encoding: 'base64', inner: Buffer.from(text, 'base64').toString('latin1') }
  }
  return undefined
}

/** A type byte, then the length in one byte or in four, big-endian. */
function withoutAmqpPrefix(text: string): string | undefined {
  const type = text.charAt(0)
  const width = AMQP_SHORT_TYPES.includes(type) ? 1 : AMQP_LONG_TYPES.includes(type) ? 4 : 0
  if (width === 0 || text.length <= width) return undefined
  const length = Buffer.from(text.slice(1, 1 + width), 'latin1').readUIntBE(0, width)
  return length === text.length - 1 - width ? text.slice(1 + width) : undefined
}

function withoutJsonQuotes(text: string): string | undefined {
  if (!text.startsWith('"')) return undefined
  try {
    return JSON.parse(text) as string
  } catch {
    return undefined
  }
}
