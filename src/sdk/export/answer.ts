// What OTLP takes a reply to mean, and how a refusal is put to the user.
import { toBuffer } from '../../support/values'
import { attempt } from '../sdk'
import type { Reply, Target } from './post'

export type Answer =
  | { status: 'accepted'; body: Uint8Array }
  | { status: 'too-large' | 'refused'; why: string }
  | { status: 'retry'; why: string; afterMillis?: number | undefined }

const HTTP_RETRYABLE = [429, 502, 503, 504]
const GRPC_RETRYABLE = ['CANCELLED', 'DEADLINE_EXCEEDED', 'ABORTED', 'OUT_OF_RANGE', 'UNAVAILABLE', 'DATA_LOSS']

export function answerTo(reply: Reply, target: Target): Answer {
  const { status, headers, body, error, grpc } = reply
  const saying = (what: string, words: unknown): string => [what, quotable(words, target)].filter(Boolean).join(': ')
  if (error?.startsWith('Parse Error'))
    return { status: 'retry', why: 'the answer is not HTTP/1. For a gRPC port, set OTEL_EXPORTER_OTLP_PROTOCOL=grpc' }
  if (error !== undefined) return { status: 'retry', why: quotable(error, target) }
  if (grpc && grpc.code !== 'OK') {
    const [why, afterMillis] = [saying(grpc.code, grpc.message), attempt(() => retryDelayIn(body))]
    if (/larger than max|HTTP status code 413/.test(grpc.message)) return { status: 'too-large', why }
    const isPassing = GRPC_RETRYABLE.includes(grpc.code) || (grpc.code === 'RESOURCE_EXHAUSTED' && afterMillis! >= 0)
    return isPassing ? { status: 'retry', why, afterMillis } : { status: 'refused', why }
  }
  const [text, type] = [toBuffer(body).toString(), String(headers['content-type'])]
  const isPage = /html/i.test(type) || /^\s*</.test(text)
  if (status < 300 && !isPage) return { status: 'accepted', body }
  if (status < 300) return { status: 'refused', why: `HTTP ${status} with a web page, so this is no OTLP endpoint` }
  if (status === 404)
    return { status: 'refused', why: `HTTP 404: check the path in ${target.setting}, and that it takes this signal` }
  // OTLP's refusal is a google.rpc.Status. Proxies and vendors answer in JSON of their own, or in plain text.
  const message = attempt(() => (/protobuf/.test(type) ? fieldsOf(body, 2)[0]?.toString() : JSON.parse(text).message))
  const why = saying(`HTTP ${status}`, message ?? (isPage || /protobuf/.test(type) ? '' : text))
  if (HTTP_RETRYABLE.includes(status)) return { status: 'retry', why, afterMillis: retryAfter(headers['retry-after']) }
  return { status: status === 413 ? 'too-large' : 'refused', why }
}

/** A server's words as one short line. It may quote the login that it refuses, so what we sent is blanked out. */
export function quotable(words: unknown, { url, headers = {} }: Target): string {
  const { username = '', password = '', search = '', pathname = '' } = attempt(() => new URL(url)) ?? {}
  const { 'content-type': _, 'user-agent': __, ...given } = headers
  const login = [username, password].map((part) => attempt(() => decodeURIComponent(part)) ?? part)
  const basic = Buffer.from(/^basic (.*)/i.exec(given.authorization ?? '')?.[1] ?? '', 'base64').toString()
  const sent = [...Object.values(given), ...new URLSearchParams(search).values(), search, basic, ...login]
  if (username) sent.push(Buffer.from(login.join(':')).toString('base64'))
  const secrets = [...(sent.join(' ').match(/[^\s:=&]{4,}/g) ?? []), ...(pathname.match(/[\w-]{16,}/g) ?? [])]
  const blanked = secrets
    .sort((a, b) => b.length - a.length)
    .reduce((text, secret) => text.replaceAll(secret, '***'), typeof words === 'string' ? words : '')
  return blanked
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .slice(0, 200)
}

/** Seconds, or a date. */
function retryAfter(header: unknown): number | undefined {
  const millis = /^\d+$/.test(String(header)) ? Number(header) * 1000 : Date.parse(String(header)) - Date.now()
  return millis > 0 ? millis : undefined
}

/** The delay of the `google.rpc.RetryInfo` among a status's details, which gRPC's library leaves as bytes. */
function retryDelayIn(status: Uint8Array): number | undefined {
  const info = fieldsOf(status, 3).find((any) => String(fieldsOf(any, 1)[0]).endsWith('/google.rpc.RetryInfo'))
  if (info === undefined) return undefined
  const delay = fieldsOf(fieldsOf(info, 2)[0], 1)[0]
  return Number(fieldsOf(delay, 1)[0] ?? 0) * 1000 + Number(fieldsOf(delay, 2)[0] ?? 0) / 1e6
}

/** The values of one field of a protobuf message. Those of `google.rpc` have only varints and bytes. */
function fieldsOf(message: Uint8Array | number | undefined, field: number): (Buffer | number)[] {
  const [bytes, values] = [typeof message === 'object' ? toBuffer(message) : Buffer.alloc(0), [] as (Buffer | number)[]]
  let at = 0
  const varint = (byte = bytes.readUInt8(at++)): number => (byte < 128 ? byte : byte - 128 + 128 * varint())
  while (at < bytes.length) {
    const [tag, number] = [varint(), varint()]
    const value = tag % 8 === 2 ? bytes.subarray(at, (at += number)) : number
    if (tag >> 3 === field) values.push(value)
  }
  return values
}
