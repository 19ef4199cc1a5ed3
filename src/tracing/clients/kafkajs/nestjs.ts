// NestJS catches what a @MessagePattern throws, and sends it as a reply just after the record's handler has returned.
import type { IncomingHeaders } from '../../../payloads/record'
import { activeRecordContext } from '../../context'
import type { Failure } from '../../failure'
import { headerText } from '../../headers/headers'
import type { Operation } from '../../spans'

const ERROR_HEADER = 'kafka_nest-err'

/** The span of a request stays open for the turn in which the reply is sent. */
export function awaitingReply(operation: Operation, headers: IncomingHeaders): Operation {
  if (headers.kafka_correlationId === undefined) return operation
  const end = (failure?: Failure): void => (failure ? operation.end(failure) : void setImmediate(() => operation.end()))
  return { context: operation.context, end }
}

export function noteErrorReply(headers: IncomingHeaders): void {
  const handling = headers[ERROR_HEADER] === undefined ? undefined : activeRecordContext().handling
  // The client that gets such a reply may forward its headers.
  if (handling?.record?.headers?.kafka_replyTopic === undefined) return
  const message = headerText(headers, ERROR_HEADER)?.slice(0, 1024)
  handling.dealWith({ type: 'NEST_ERROR_REPLY', message, thrown: message })
}
