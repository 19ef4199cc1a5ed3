import type { TraceOptions } from '../../model/options'
import { traceCommit } from '../../operations/commit'
import type { Commit } from '../../operations/commit'
import { invoke, observe } from '../../operations/operation'
import type { Call } from '../../operations/operation'
import { TransactionSpan } from '../../operations/transaction'
import type { TransactionOutcome } from '../../operations/transaction'
import { isObject, isThenable } from '../../support/values'
import { prepareWrapping } from './identity'
import type { Origin } from './identity'
import { intercept, wrappingOf } from '../intercept'
import type { Interceptors, Wrapping } from '../intercept'
import { detectOfficial, suppressed } from './official'
import { send, sendBatch } from './sends'
import type { Sender } from './sends'

/** Shared by every wrapper of one producer or transaction. */
interface Transactions {
  /** Begun on the producer and not yet ended. */
  readonly open: Set<TransactionSpan>
  /** The transaction that calls on this very object belong to. */
  current: TransactionSpan | undefined
  readonly besideOfficial: boolean
}

interface OffsetsRequest {
  consumerGroupId?: string
  /** Confluent's client takes the consumer in place of its group id. */
  consumer?: unknown
  topics: { topic: string; partitions: { partition: number; offset: string }[] }[]
}

/** Returns the same kind of producer, with its sends and transactions traced. */
export function traceProducer<T extends object>(producer: T, options?: TraceOptions): T {
  return wrapProducer(producer, options)
}

export function wrapProducer<T>(producer: T, options: TraceOptions | undefined, origin?: Origin): T {
  const wrapping = prepareWrapping<Transactions>('producer', producer, options, origin)
  const besideOfficial = detectOfficial(wrapping.client, 'send')
  return wrapSender(wrapping, wrapping.state ?? { open: new Set(), current: undefined, besideOfficial })
}

/** Serves producers and transactions alike, since in Confluent's client they are one object. */
function wrapSender<T>(wrapping: Wrapping, state: Transactions): T {
  const { settings } = wrapping
  const sender: Sender = { settings, besideOfficial: state.besideOfficial, transaction: () => state.current }
  const interceptors: Interceptors = {
    send: (call) => send(sender, call),
    sendBatch: (call) => sendBatch(sender, call),
    sendOffsets: (call) => traceCommit(settings, () => offsetsOf(call.args[0] as OffsetsRequest), call, state.current),
    transaction: (call) => begin(wrapping, state, call, wrapper),
    commit: (call) => settle(state, call, 'committed'),
    abort: (call) => settle(state, call, 'aborted'),
    disconnect: (call) => abandonAfter(state, call),
  }
  const wrapper = intercept<T>({ ...wrapping, state }, interceptors)
  return wrapper
}

function begin({ client, settings }: Wrapping, state: Transactions, call: Call, producer: unknown): unknown {
  const span = new TransactionSpan(settings)
  state.open.add(span)

  function wrap(transaction: unknown): unknown {
    if (transaction === client) {
      state.current = span
      return producer
    }
    if (isObject(transaction)) return wrapSender({ client: transaction, settings }, { ...state, current: span })
    end(state, span, 'abandoned')
    return transaction
  }
  function finish(failed: boolean, error: unknown): void {
    if (failed) end(state, span, 'failed', error)
  }

  const result = observe({ finish }, state.besideOfficial ? suppressed(call) : call)
  return isThenable(result) ? result.then(wrap) : wrap(result)
}

function settle(state: Transactions, call: Call, outcome: TransactionOutcome): unknown {
  const span = state.current
  if (span === undefined) return invoke(call)
  return observe({ finish: (failed, error) => end(state, span, failed ? 'failed' : outcome, error) }, call)
}

function abandonAfter(state: Transactions, call: Call): unknown {
  if (state.open.size === 0) return invoke(call)
  const spans = [...state.open]
  return observe({ finish: () => spans.forEach((span) => end(state, span, 'abandoned')) }, call)
}

function end(state: Transactions, span: TransactionSpan, outcome: TransactionOutcome, error?: unknown): void {
  state.open.delete(span)
  span.end(outcome, error)
}

function offsetsOf({ consumerGroupId, consumer, topics }: OffsetsRequest): Commit {
  const settings = wrappingOf(consumer)?.settings
  return {
    groupId: consumerGroupId ?? settings?.groupId ?? settings?.client.groupId,
    offsets: topics.flatMap(({ topic, partitions }) => partitions.map((position) => ({ ...position, topic }))),
  }
}
