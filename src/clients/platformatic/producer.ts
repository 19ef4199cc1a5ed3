import type { Writable } from 'node:stream'
import type { Failure } from '../../model/failure'
import type {
  Acknowledgement,
  IncomingHeaders,
  OutgoingMessage,
  PlatformaticMessage,
  TopicMessages,
} from '../../model/record'
import type { LiveSettings } from '../../model/settings'
import type { Commit } from '../../operations/commit'
import { Send } from '../../operations/send'
import type { Transaction } from '../../operations/transaction'
import { changesTo, fromEntries, plainHeaders } from '../../propagation/header-entries'
import type { HeaderEntry } from '../../propagation/header-entries'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { reportFailure } from '../../support/report'
import { shallowCopy } from '../../support/shallow-copy'
import { isObject } from '../../support/values'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import { closeAndFlush, endWithCallback } from '../shared/run'
import { Transactions } from '../shared/transactions'
import { WriteContexts } from '../shared/write-contexts'
import { withLateHeaders } from './late-headers'
import type { Message } from './late-headers'
import { groupIdOf } from './records'
import { optionsOf, traceHeaderForms } from './serializers'

interface Result {
  offsets?: { topic: string; partition: number; offset: bigint }[]
}

export function traceProducer(client: object, settings: LiveSettings): void {
  const transactions = new Transactions()
  const writes = new WriteContexts()
  const { beforeSerialization, registry } = optionsOf(client)
  let forms: ReturnType<typeof traceHeaderForms> | null = null

  function send(call: Call): unknown {
    const [request] = call.args
    if (settings.isOff || !isObject(request) || !isWellFormed(request.messages)) return invoke(call)
    const { messages } = request
    const start = (part: Message[]): Send => new Send(settings, byTopic(part), transactions.current)
    // A stream's batch is of records that have nothing to do with each other, so each is a send of its own.
    const sends = writes.isNext((chunk) => chunk === messages[0])
      ? messages.map((message) =>
          writes.run(
            (chunk) => chunk === message,
            () => start([message]),
          ),
        )
      : [start(messages)]

    const copy = shallowCopy(request)
    copy.messages = withLateHeaders(messages, Boolean(beforeSerialization ?? registry), (index, own) =>
      sends.length === 1 ? headersToSend(sends[0]!, index, own) : headersToSend(sends[index]!, 0, own),
    )
    const end = (failure?: Failure): void => sends.forEach((operation) => operation.end(failure))
    return endWithCallback({ end }, { ...call, args: call.args.with(0, copy) }, (result) => {
      if (messages.length === 1) sends[0]!.acknowledge(result as Result, acknowledgementIn)
    })
  }

  function headersToSend(operation: Send, index: number, own: HeaderEntry[]): HeaderEntry[] | undefined {
    try {
      const before = fromEntries(own)
      const { isKept, added } = changesTo(own, before, operation.headersAt(index, before))
      if (added.length === 0 && isKept.every(Boolean)) return undefined
      if (forms === null) forms = traceHeaderForms(client)
      const entries = own.filter((_, position) => isKept[position])
      if (forms) for (const [name, value] of added) entries.push([forms[0](name), forms[1](value)])
      return entries
    } catch (error) {
      reportFailure('writing trace headers', error)
      return undefined
    }
  }

  function follow(transaction: Transaction, begun: unknown): void {
    transactions.makeCurrent(transaction)
    interceptInPlace(begun as object, {
      commit: (call) => transactions.settle(call, 'committed', transaction),
      abort: (call) => transactions.settle(call, 'aborted', transaction),
      cancel: (call) => transactions.settle(call, 'abandoned', transaction),
      addOffset: (call) => commit(settings, () => commitAfter(call.args[0] as PlatformaticMessage), call, transaction),
    })
  }

  interceptInPlace(client, {
    send,
    asStream(call) {
      const stream = invoke(call) as Writable
      writes.follow(stream)
      return stream
    },
    beginTransaction: (call) => transactions.begin(settings, call, follow),
    close: (call) => closeAndFlush(settings, call, () => transactions.abandon()),
  })
}

/** Anything else goes to the client untouched, which refuses it in its own words. */
function isWellFormed(messages: unknown): messages is Message[] {
  const isMessage = (message: unknown): boolean =>
    isObject(message) && typeof message.topic === 'string' && (!message.headers || isObject(message.headers))
  return Array.isArray(messages) && messages.length > 0 && messages.every(isMessage)
}

/** Neighbours only, so that the records keep their order. */
function byTopic(messages: Message[]): TopicMessages[] {
  const groups: { topic: string; messages: OutgoingMessage[] }[] = []
  for (const message of messages) {
    const { topic, key, value = null, partition } = message as Message & OutgoingMessage
    const outgoing = { key, value, partition, headers: plainHeaders(message.headers) as IncomingHeaders }
    if (groups.at(-1)?.topic === topic) groups.at(-1)!.messages.push(outgoing)
    else groups.push({ topic, messages: [outgoing] })
  }
  return groups
}

function acknowledgementIn({ offsets }: Result): Acknowledgement | undefined {
  const [first] = offsets ?? []
  return first && { partition: first.partition, offset: String(first.offset) }
}

function commitAfter(message: PlatformaticMessage): Commit {
  const { topic, partition, offset } = message
  return { groupId: groupIdOf(message), offsets: [{ topic, partition, offset: String(offset + 1n) }] }
}
