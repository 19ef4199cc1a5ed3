import { isObject } from '../support/values'

/** A thrown value, as spans and metrics show it. */
export interface Failure {
  type: string
  message?: string
  stack?: string
}

const OTHER = '_OTHER'

/** The protocol errors after which kafkajs rejoins the group. */
const REBALANCES = ['REBALANCE_IN_PROGRESS', 'NOT_COORDINATOR_FOR_GROUP', 'ILLEGAL_GENERATION', 'UNKNOWN_MEMBER_ID']

/** Takes any value, also one whose getters throw. */
export function describeFailure(error: unknown, captureMessage: boolean): Failure {
  try {
    if (!isObject(error)) return { type: OTHER, message: captureMessage ? textOrNothing(error) : undefined }
    const type = protocolCode(error) ?? className(error)
    return captureMessage
      ? { type, message: textOrNothing(error.message), stack: textOrNothing(error.stack) }
      : { type }
  } catch {
    return { type: OTHER }
  }
}

/** Rebalances travel through a handler as exceptions out of `heartbeat()`, and are no fault of the handler's. */
export function describeHandlerFailure(error: unknown, captureMessage: boolean): Failure | undefined {
  const failure = describeFailure(error, captureMessage)
  return REBALANCES.includes(failure.type) ? undefined : failure
}

function protocolCode({ name, type }: Record<string, unknown>): string | undefined {
  return name === 'KafkaJSProtocolError' ? textOrNothing(type) : undefined
}

function className(error: object): string {
  const name = textOrNothing(error.constructor?.name)
  return name && name !== 'Object' ? name : OTHER
}

function textOrNothing(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined
}
