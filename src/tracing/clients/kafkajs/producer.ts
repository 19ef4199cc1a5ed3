import type { TopicMessages } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { isObject, isThenable } from '../../../support/values'
import type { Commit } from '../../commit'
import { endWith } from '../../ending'
import { Send } from '../../send'
import type { Transaction } from '../../transaction'
import type { Creation } from '../adapter'
import { closeAndFlush, NO_REPORT } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { FittedSends } from '../shared/fitting'
import { intercept, wrappingOf } from '../shared/intercept'
import type { Wrapping } from '../shared/intercept'
import { Transactions } from '../shared/transactions'
import type { Dialect } from './dialect'
import { noteNestSend } from './nestjs'
import { detectOfficial, suppressed } from './official'
import { warnOfHeaderShape } from './records'
import { SendCall } from './send-call'
import type { Sender } from './send-call'

interface ProducerState extends Sender {
  readonly transactions: Transactions
  /** Set on the object that `transaction()` gave, where that is not the producer itself. */
  readonly transaction?: Transaction
}

interface OffsetsRequest {
  consumerGroupId?: string
  /** Some clients take the consumer in place of its group id. */
  consumer?: unknown
  topics: { topic: string; partitions: { partition: number; offset: string }[] }[]
}

/** Serves producers and transactions alike, since in some clients they are one object. */
export function wrapProducer(wrapping: Wrapping, dialect: Dialect, creation?: Creation): object {
  const { client, traced } = wrapping
  const state = (wrapping.state as ProducerState | undefined) ?? {
    transactions: new Transactions(),
    pending: dialect.dropsPendingSends ? new Set() : undefined,
    copy: dialect.copier(client, creation),
    fitted: new FittedSends(dialect.sendsOneBatch),
    hasOfficialPatch: detectOfficial(client, 'send'),
  }
  const { transactions, pending } = state
  const current = (): Transaction | undefined => state.transaction ?? transactions.current

  function send(call: Call, groups: unknown): unknown {
    if (traced.isOff || !Array.isArray(groups) || !groups.every(isWellFormed)) return invoke(call)
    dialect.learn?.(client, traced.identity)
    const operation = new Send(traced, groups, state.transaction ?? transactions.current)
    const headers = groups[0]?.messages[0]?.headers
    if (headers?.kafka_correlationId !== undefined) noteNestSend(operation, headers)
    return new SendCall(state, call, groups, operation).run()
  }

  function begin(call: Call): unknown {
    let begun: object | undefined
    const result = transactions.begin(
      traced,
      state.hasOfficialPatch && !traced.isOff ? suppressed(call) : call,
      (transaction, given) => {
        if (given === client) transactions.makeCurrent(transaction)
        else if (!isObject(given)) transactions.end(transaction, 'abandoned')
        else begun = wrapProducer({ client: given, traced, state: { ...state, transaction } }, dialect)
      },
    )
    const wrap = (given: unknown): unknown => begun ?? (given === client ? wrapper : given)
    return isThenable(result) ? result.then(wrap) : wrap(result)
  }

  function endWhatIsOpen(): void {
    for (const operation of pending ?? []) operation.end(NO_REPORT)
    pending?.clear()
    transactions.abandon()
  }

  const wrapper: object = intercept(
    { ...wrapping, state },
    {
      send: (call) => send(call, [call.args[0]]),
      sendBatch: (call) => send(call, isObject(call.args[0]) && call.args[0].topicMessages),
      sendOffsets: (call) => commit(traced, () => offsetsOf(call.args[0] as OffsetsRequest), call, current()),
      transaction: begin,
      commit: (call) => transactions.settle(call, 'committed', current()),
      abort: (call) => transactions.settle(call, 'aborted', current()),
      disconnect: (call) => closeAndFlush(traced, call, endWhatIsOpen),
      ...(dialect.learn && {
        connect: (call) => endWith({ end: () => dialect.learn?.(client, traced.identity) }, call),
      }),
    },
  )
  return wrapper
}

/** Anything else goes to the client untouched, which refuses it in its own words. */
function isWellFormed(group: unknown): group is TopicMessages {
  if (!isObject(group) || typeof group.topic !== 'string' || !Array.isArray(group.messages)) return false
  for (const message of group.messages as unknown[]) {
    if (!isObject(message)) return false
    const headers = message.headers ?? undefined
    if (headers !== undefined && (!isObject(headers) || warnOfHeaderShape(headers))) return false
  }
  return true
}

function offsetsOf({ consumerGroupId, consumer, topics }: OffsetsRequest): Commit {
  const owner = wrappingOf(consumer)?.traced
  return {
    groupId: consumerGroupId ?? owner?.refresh().known.groupId,
    offsets: topics.flatMap(({ topic, partitions }) => partitions.map((position) => ({ ...position, topic }))),
  }
}
