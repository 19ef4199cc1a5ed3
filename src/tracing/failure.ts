import { isObject } from '../support/values'

/** A thrown value, in terms of no client. */
export interface Failure {
  /** For `error.type`. */
  type: string
  message?: string
  stack?: string
  /** The thrown value itself. Absent on a failure that we have worded. */
  thrown?: unknown
  /** The causes that operations treat apart from the rest. */
  kind?: 'rebalance' | 'interruption' | 'too-large'
}

/** A rebalance travels through a handler as an exception, and is no fault of the handler's. */
export function isFault(failure: Failure | undefined): failure is Failure {
  return failure !== undefined && failure.kind !== 'rebalance' && failure.kind !== 'interruption'
}

/** What became of a record that failed and did not stop its consumer. */
export type Outcome = 'skipped' | 'handled' | 'retried' | 'dead-lettered'

/** Gives Kafka's code for an error of one client. */
export type ErrorCodeReader = (error: Record<PropertyKey, unknown>) => string | undefined

/** Filled by the table of clients, since any client's error can pass through any handler. */
export const errorCodeReaders: ErrorCodeReader[] = []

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

/** Takes any thrown value, also one whose getters throw. */
export function failureOf(error: unknown): Failure {
  try {
    if (!isObject(error)) return { type: OTHER, message: textOrNothing(error), thrown: error }
    const code = errorCodeReaders.map((read) => read(error)).find(Boolean)
    const { message, stack } = error
    return {
      type: code ?? className(error),
      message: textOrNothing(message),
      stack: textOrNothing(stack),
      kind: KINDS.get(code),
      thrown: error,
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
