// NestJS catches what a @MessagePattern throws, and sends it as a reply just after the record's handler has returned.
import { activeDelivery } from '../../active'
import type { Failure } from '../../failure'
import type { IncomingHeaders } from '../../../payloads/record'
import type { Operation } from '../../operation'
import { headerText } from '../../headers/headers'

const ERROR_HEADER = 'kafka_nest-err'

/** The span of a request stays open for the turn in which the reply is sent. */
export function awaitingReply(operation: Operation, headers: IncomingHeaders | undefined): Operation {
  if (headers?.kafka_replyTopic === undefined || headers.kafka_correlationId === undefined) return operation
  const end = (failure?: Failure): void => (failure ? operation.end(failure) : void setImmediate(() => operation.end()))
  return { context: operation.context, end }
}

export function noteErrorReply(headers: IncomingHeaders | undefined): void {
  const delivery = headers?.[ERROR_HEADER] === undefined ? undefined : activeDelivery()
  // The client that gets such a reply may forward its headers.
  if (delivery?.record?.headers?.kafka_replyTopic === undefined) return
  const message = headerText(headers, ERROR_HEADER)?.slice(0, 1024)
  delivery.dealtWith ??= { type: 'NEST_ERROR_REPLY', message, thrown: message }
}
