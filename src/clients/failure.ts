import type { Failure } from '../model/failure'
import { isObject } from '../support/values'
import { kafkajsErrorCode } from './kafkajs/errors'
import { platformaticErrorCode } from './platformatic/errors'

const OTHER = '_OTHER'

/** By Kafka's error code, in the protocol's spelling or in librdkafka's. */
const KINDS = new Map<string | undefined, Failure['kind']>([
  ['REBALANCE_IN_PROGRESS', 'rebalance'],
  ['NOT_COORDINATOR_FOR_GROUP', 'rebalance'],
  ['ILLEGAL_GENERATION', 'rebalance'],
  ['UNKNOWN_MEMBER_ID', 'rebalance'],
  ['MESSAGE_TOO_LARGE', 'too-large'],
  ['MSG_SIZE_TOO_LARGE', 'too-large'],
  ['RECORD_LIST_TOO_LARGE', 'too-large'],
])

/** Takes any thrown value, also one whose getters throw. Any client's error can pass through any handler. */
export function failureOf(error: unknown): Failure {
  try {
    if (!isObject(error)) return { type: OTHER, message: textOrNothing(error) }
    const code = kafkajsErrorCode(error) ?? platformaticErrorCode(error)
    const { message, stack } = error
    return {
      type: code ?? className(error),
      message: textOrNothing(message),
      stack: textOrNothing(stack),
      kind: KINDS.get(code),
    }
  } catch {
    return { type: OTHER }
  }
}

/** Bundlers shorten the names of classes, or add marks and numbers to them. An error's `name` survives that. */
function className(error: Record<PropertyKey, unknown>): string {
  const declared = textOrNothing(error.constructor?.name) ?? ''
  if (declared === 'Object') return OTHER
  const name = textOrNothing(error.name)
  const isRenamed = declared.length <= 3 || declared.replace(/^_|\$?\d+$/g, '') === name
  return (isRenamed && name !== 'Error' && name) || declared || OTHER
}

function textOrNothing(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined
}
