// NestJS's requests and replies, which share a correlation id.
import type { IncomingHeaders } from '../../../payloads/record'
import { trace } from '../../../support/otel-api'
import { RecordContext } from '../../context'
import type { Failure } from '../../failure'
import type { Handling } from '../../handling'
import { headerText } from '../../headers/headers'
import type { RecordHandling } from '../../record-handling'
import type { Send } from '../../send'

const ERROR_HEADER = 'kafka_nest-err'
const MAX_AWAITED = 10_000

/** By correlation id, the context in which a request was sent. Its reply's callbacks go on with the caller's work. */
const awaited = new Map<unknown, RecordContext>()

const idIn = (headers: IncomingHeaders): unknown => headerText(headers, 'kafka_correlationId')

export function asNestMessage(handling: RecordHandling, headers: IncomingHeaders): Pick<Handling, 'entry' | 'end'> {
  const isRequest = headers.kafka_replyTopic !== undefined
  if (!isRequest) handling.expectedBy = awaited.get(idIn(headers))
  if (!isRequest && headers['kafka_nest-is-disposed'] !== undefined) awaited.delete(idIn(headers))
  // NestJS sends a reply just after the handler has returned, so a request's span stays open for that turn.
  const end = (failure?: Failure): unknown =>
    failure || !isRequest ? handling.end(failure) : setImmediate(() => handling.end())
  return { entry: handling.context, end }
}

export function noteNestSend({ active, span }: Send, headers: IncomingHeaders): void {
  if (headers.kafka_replyTopic !== undefined) {
    const own = span && trace.wrapSpanContext(span.spanContext())
    awaited.set(idIn(headers), new RecordContext(active.base, own ?? active.span, undefined, undefined))
    if (awaited.size > MAX_AWAITED) awaited.delete(awaited.keys().next().value)
  }
  // NestJS catches what a @MessagePattern throws, and sends it as the reply. Whoever gets that may forward its headers.
  if (headers[ERROR_HEADER] === undefined || active.handling?.record?.headers?.kafka_replyTopic === undefined) return
  const message = headerText(headers, ERROR_HEADER)?.slice(0, 1024)
  active.handling.dealWith({ type: 'NEST_ERROR_REPLY', message, thrown: message })
}
