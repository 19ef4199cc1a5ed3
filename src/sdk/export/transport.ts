// Makes an export request in the background, and says what OTLP takes its reply to mean.
import { createRequire } from 'node:module'
import { suppress } from '../../tracing/context'
import { context, ROOT_CONTEXT } from '../../support/otel-api'
import { toBuffer } from '../../support/values'
import { afterRunningFor } from '../deadline'
import type { Clock } from '../deadline'
import type { Destination } from './destination'
import { createPost } from './post'
import type { Body, Post, Reply, Target } from './post'

export type Answer =
  | { status: 'accepted'; body: Uint8Array }
  | { status: 'too-large' | 'refused'; why: string }
  | { status: 'retry'; why: string; afterMillis?: number | undefined }

const CONNECTING_CHECK_MILLIS = 250

/** Requests are made with tracing suppressed, so that an HTTP instrumentation does not trace the export. */
export function untracedPost(target: Target): Post {
  // A `require` of its own, which bundlers leave alone, loads each of Node's modules at its first use.
  const post = createPost(target, createRequire(process.execPath))
  return (body, signal) => context.with(suppress(ROOT_CONTEXT), post, undefined, body, signal)
}

/** Never rejects, and settles within the export timeout. */
export async function send(to: Destination, body: Body, request: AbortController, clock: Clock): Promise<Answer> {
  const breakOff = (why: string): void => request.abort(new Error(why))
  const cancel = afterRunningFor(to.timeoutMillis, () => breakOff('no answer in time'), clock)
  const check = setInterval(() => isOnlyConnecting() && breakOff('no connection'), CONNECTING_CHECK_MILLIS).unref()
  const reply = await to.post(body, request.signal)
  cancel()
  clearInterval(check)
  const { aborted, reason } = request.signal
  return aborted && reply.status === 0 ? { status: 'retry', why: reason.message } : answerTo(reply, to)
}

/** A connection that is being opened keeps the process alive whatever is done to its socket. Pipes are stdio. */
function isOnlyConnecting(): boolean {
  const active = process.getActiveResourcesInfo?.() ?? []
  return active.includes('ConnectWrap') && active.every((kind) => /^(Connect|TTY|Pipe)Wrap$/.test(kind))
}

const HTTP_RETRYABLE = [429, 502, 503, 504]
// prettier-ignore
const GRPC_CODES = ['OK', 'CANCELLED', 'UNKNOWN', 'INVALID_ARGUMENT', 'DEADLINE_EXCEEDED', 'NOT_FOUND', 'ALREADY_EXISTS',
  'PERMISSION_DENIED', 'RESOURCE_EXHAUSTED', 'FAILED_PRECONDITION', 'ABORTED', 'OUT_OF_RANGE', 'UNIMPLEMENTED', 'INTERNAL',
  'UNAVAILABLE', 'DATA_LOSS', 'UNAUTHENTICATED']
const GRPC_RETRYABLE = ['CANCELLED', 'DEADLINE_EXCEEDED', 'ABORTED', 'OUT_OF_RANGE', 'UNAVAILABLE', 'DATA_LOSS']

export function answerTo(reply: Reply, { target }: Destination): Answer {
  const { status, headers, body, error } = reply
  if (error !== undefined) return { status: 'retry', why: target.isGrpc ? `UNAVAILABLE: ${error}` : error }
  const why = `HTTP ${status}`
  if (HTTP_RETRYABLE.includes(status)) return { status: 'retry', why, afterMillis: retryAfter(headers['retry-after']) }
  if (status >= 300) return { status: status === 413 ? 'too-large' : 'refused', why }
  if (/html/i.test(String(headers['content-type'])) || /^\s*</.test(toBuffer(body).toString('latin1', 0, 64)))
    return { status: 'refused', why: `${why} with a web page, so this is no OTLP endpoint` }
  return target.isGrpc ? grpcAnswerTo(reply, target.headers) : { status: 'accepted', body }
}

/** Seconds, or a date. */
function retryAfter(header: unknown): number | undefined {
  const millis = /^\d+$/.test(String(header)) ? Number(header) * 1000 : Date.parse(String(header)) - Date.now()
  return millis > 0 ? millis : undefined
}

function grpcAnswerTo({ headers, body }: Reply, sent: Record<string, string>): Answer {
  const code = GRPC_CODES[Number(headers['grpc-status'])] ?? 'UNKNOWN'
  if (code === 'OK') return { status: 'accepted', body }
  const said = String(headers['grpc-message'] ?? '').replaceAll('%20', ' ')
  // A server may quote the token that it refuses.
  const tokens =
    Object.values(sent)
      .join(' ')
      .match(/\S{8,}/g) ?? []
  const message = tokens.reduce((text: string, token) => text.replaceAll(token, '***'), said).slice(0, 200)
  const why = message ? `${code}: ${message}` : code
  const afterMillis = retryDelayIn(Buffer.from(String(headers['grpc-status-details-bin'] ?? ''), 'base64'))
  if (code === 'RESOURCE_EXHAUSTED' && /larger/.test(message)) return { status: 'too-large', why }
  const isPassing = GRPC_RETRYABLE.includes(code) || (code === 'RESOURCE_EXHAUSTED' && afterMillis !== undefined)
  return isPassing ? { status: 'retry', why, afterMillis: afterMillis || undefined } : { status: 'refused', why }
}

/** The whole seconds of a `google.rpc.RetryInfo`, which follow its name behind two fields' tags and lengths. */
function retryDelayIn(details: Buffer): number | undefined {
  const name = 'google.rpc.RetryInfo'
  const at = details.indexOf(name)
  if (at < 0) return undefined
  const [tag, low = 0, high = 0] = details.subarray(at + name.length + 4)
  return tag === 0x08 ? 1000 * (low < 0x80 ? low : (low & 0x7f) + 128 * high) : 0
}
