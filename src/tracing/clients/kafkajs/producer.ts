import type { Failure } from '../../failure'
import type { TopicMessages } from '../../../payloads/record'
import { groupOf } from '../../settings'
import type { Commit } from '../../commit'
import { Send } from '../../send'
import type { Transaction } from '../../transaction'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { shallowCopy } from '../../../support/shallow-copy'
import { isObject, isThenable } from '../../../support/values'
import type { Maker } from '../adapter'
import { commit } from '../shared/commit'
import { FittedSends } from '../shared/fitting'
import { intercept, wrappingOf } from '../shared/intercept'
import type { Wrapping } from '../shared/intercept'
import { closeAndFlush, endWith, NO_REPORT } from '../shared/run'
import { Transactions } from '../shared/transactions'
import type { Dialect, MessageCopier } from './dialect'
import { noteErrorReply } from './nestjs'
import { detectOfficial, suppressed } from './official'
import { KafkajsParts } from './parts'
import { acknowledgementIn, warnOfHeaderShape } from './records'

interface ProducerState {
  readonly transactions: Transactions
  /** Set on the object that `transaction()` gave, where that is not the producer itself. */
  readonly transaction?: Transaction
  /** Kept only where the client drops them at a disconnect. */
  readonly pending: Set<Send> | undefined
  readonly copy: MessageCopier
  readonly fitted: FittedSends
  readonly hasOfficialPatch: boolean
}

interface OffsetsRequest {
  consumerGroupId?: string
  /** Some clients take the consumer in place of its group id. */
  consumer?: unknown
  topics: { topic: string; partitions: { partition: number; offset: string }[] }[]
}

/** Serves producers and transactions alike, since in some clients they are one object. */
export function wrapProducer(wrapping: Wrapping, dialect: Dialect, maker?: Maker): object {
  const { client, settings } = wrapping
  const state = (wrapping.state as ProducerState | undefined) ?? {
    transactions: new Transactions(),
    pending: dialect.dropsPendingSends ? new Set() : undefined,
    copy: dialect.copier(client, maker),
    fitted: new FittedSends(dialect.sendsOneBatch),
    hasOfficialPatch: detectOfficial(client, 'send'),
  }
  const { transactions, pending, copy, fitted } = state
  const current = (): Transaction | undefined => state.transaction ?? transactions.current
  const unofficial = (call: Call): Call => (state.hasOfficialPatch ? suppressed(call) : call)

  function send(call: Call, groups: unknown, requestOf: (copies: object[]) => object): unknown {
    if (settings.isOff || !Array.isArray(groups) || !groups.every(isWellFormed)) return invoke(call)
    dialect.learn?.(client, settings.identity)
    const operation = new Send(settings, groups, current())
    noteErrorReply(groups[0]?.messages[0]?.headers)
    pending?.add(operation)
    const parts = new KafkajsParts(operation, groups, copy, (copies) =>
      invoke(unofficial({ ...call, args: call.args.with(0, requestOf(copies)) })),
    )
    const end = (failure?: Failure): void => (pending?.delete(operation), operation.end(failure ?? parts.failure))
    const method = (): unknown => fitted.send(parts, parts.count)
    return endWith({ end }, { method, self: undefined, args: [] }, (result) => {
      operation.acknowledge(result, acknowledgementIn)
      if ((call.args[0] as { acks?: number }).acks !== 0) parts.check(result)
    })
  }

  function sendBatch(call: Call): unknown {
    const [request] = call.args
    if (!isObject(request)) return invoke(call)
    return send(call, request.topicMessages, (topicMessages) => Object.assign(shallowCopy(request), { topicMessages }))
  }

  function begin(call: Call): unknown {
    let begun: object | undefined
    const result = transactions.begin(settings, settings.isOff ? call : unofficial(call), (transaction, given) => {
      if (given === client) transactions.makeCurrent(transaction)
      else if (!isObject(given)) transactions.end(transaction, 'abandoned')
      else begun = wrapProducer({ client: given, settings, state: { ...state, transaction } }, dialect)
    })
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
      send: (call) => send(call, [call.args[0]], (copies) => copies[0]!),
      sendBatch,
      sendOffsets: (call) => commit(settings, () => offsetsOf(call.args[0] as OffsetsRequest), call, current()),
      transaction: begin,
      commit: (call) => transactions.settle(call, 'committed', current()),
      abort: (call) => transactions.settle(call, 'aborted', current()),
      disconnect: (call) => closeAndFlush(settings, call, endWhatIsOpen),
      ...(dialect.learn && {
        connect: (call) => endWith({ end: () => dialect.learn?.(client, settings.identity) }, call),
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
  const owner = wrappingOf(consumer)?.settings
  return {
    groupId: consumerGroupId ?? (owner && groupOf(owner)),
    offsets: topics.flatMap(({ topic, partitions }) => partitions.map((position) => ({ ...position, topic }))),
  }
}
