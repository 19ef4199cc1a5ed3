import type { Failure } from '../../model/failure'
import { groupOf } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import { Transaction } from '../../operations/transaction'
import type { TransactionOutcome } from '../../operations/transaction'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { isObject, isThenable } from '../../support/values'
import { commit } from '../shared/commit'
import { intercept, wrappingOf } from '../shared/intercept'
import type { Interceptors, Wrapping } from '../shared/intercept'
import { endWith, flushAfter } from '../shared/run'
import { detectOfficial, suppressed } from './official'
import { send, sendBatch } from './sends'
import type { Sender } from './sends'

/** Shared by every wrapper of one producer or transaction. */
interface ProducerState {
  /** Begun on the producer and not yet ended. */
  readonly open: Set<Transaction>
  /** The transaction that calls on this very object belong to. */
  current: Transaction | undefined
  readonly hasOfficialPatch: boolean
}

interface OffsetsRequest {
  consumerGroupId?: string
  /** Confluent's client takes the consumer in place of its group id. */
  consumer?: unknown
  topics: { topic: string; partitions: { partition: number; offset: string }[] }[]
}

export function wrapProducer<T>(wrapping: Wrapping): T {
  const state = wrapping.state as ProducerState | undefined
  const hasOfficialPatch = detectOfficial(wrapping.client, 'send')
  return wrapSender(wrapping, state ?? { open: new Set(), current: undefined, hasOfficialPatch })
}

/** Serves producers and transactions alike, since in Confluent's client they are one object. */
function wrapSender<T>(wrapping: Wrapping, state: ProducerState): T {
  const { settings } = wrapping
  const sender: Sender = { settings, hasOfficialPatch: state.hasOfficialPatch, transaction: () => state.current }
  const interceptors: Interceptors = {
    send: (call) => send(sender, call),
    sendBatch: (call) => sendBatch(sender, call),
    sendOffsets: (call) => commit(settings, () => offsetsOf(call.args[0] as OffsetsRequest), call, state.current),
    transaction: (call) => begin(wrapping, state, call, wrapper),
    commit: (call) => settle(state, call, 'committed'),
    abort: (call) => settle(state, call, 'aborted'),
    disconnect: (call) => flushAfter(settings, abandonAfter(state, call)),
  }
  const wrapper = intercept<T>({ ...wrapping, state }, interceptors)
  return wrapper
}

function begin({ client, settings }: Wrapping, state: ProducerState, call: Call, producer: unknown): unknown {
  if (settings.isOff) {
    const result = invoke(call)
    return isThenable(result) ? result.then((given) => (given === client ? producer : given)) : result
  }
  const transaction = new Transaction(settings)
  state.open.add(transaction)

  function wrap(given: unknown): unknown {
    if (given === client) {
      state.current = transaction
      return producer
    }
    if (isObject(given)) return wrapSender({ client: given, settings }, { ...state, current: transaction })
    end(state, transaction, 'abandoned')
    return given
  }
  const beginning = { end: (failure?: Failure) => failure && end(state, transaction, 'abandoned', failure) }
  const result = endWith(beginning, state.hasOfficialPatch ? suppressed(call) : call)
  return isThenable(result) ? result.then(wrap) : wrap(result)
}

function settle(state: ProducerState, call: Call, outcome: TransactionOutcome): unknown {
  const transaction = state.current
  if (transaction === undefined) return invoke(call)
  return endWith({ end: (failure) => end(state, transaction, outcome, failure) }, call)
}

function abandonAfter(state: ProducerState, call: Call): unknown {
  if (state.open.size === 0) return invoke(call)
  const open = [...state.open]
  return endWith({ end: () => open.forEach((transaction) => end(state, transaction, 'abandoned')) }, call)
}

function end(state: ProducerState, transaction: Transaction, outcome: TransactionOutcome, failure?: Failure): void {
  state.open.delete(transaction)
  transaction.end(failure, outcome)
}

function offsetsOf({ consumerGroupId, consumer, topics }: OffsetsRequest): Commit {
  const owner = wrappingOf(consumer)?.settings
  return {
    groupId: consumerGroupId ?? (owner && groupOf(owner)),
    offsets: topics.flatMap(({ topic, partitions }) => partitions.map((position) => ({ ...position, topic }))),
  }
}
