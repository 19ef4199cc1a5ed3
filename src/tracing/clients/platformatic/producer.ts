import type { Writable } from 'node:stream'
import type { IncomingHeaders, OutgoingMessage, PlatformaticMessage, TopicMessages } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call } from '../../../support/call'
import { reportFailure } from '../../../support/report'
import { shallowCopy } from '../../../support/shallow-copy'
import { isBytes, isObject, isThenable } from '../../../support/values'
import type { Commit } from '../../commit'
import { endWith } from '../../ending'
import type { Failure } from '../../failure'
import { changesTo, fromEntries, plainHeaders } from '../../headers/shapes'
import type { HeaderEntry } from '../../headers/shapes'
import { untracedHeaders } from '../../headers/write'
import { Send } from '../../send'
import type { OutgoingRecord } from '../../send'
import type { TracedClient } from '../../traced-client'
import type { Transaction } from '../../transaction'
import { callingBack, closeAndFlush } from '../shared/callbacks'
import { commit } from '../shared/commit'
import { FittedSends } from '../shared/fitting'
import type { Divisible } from '../shared/fitting'
import { interceptInPlace } from '../shared/in-place'
import { sizeOf } from '../shared/record-size'
import { Transactions } from '../shared/transactions'
import { WriteContexts } from '../shared/write-contexts'
import { withLateHeaders } from './late-headers'
import type { Message } from './late-headers'
import { groupIdOf } from './records'
import { acknowledgementIn, merged, wroteNothing } from './results'
import type { Result } from './results'
import { optionsOf, traceHeaderForms } from './serializers'

type Callback = (error: unknown, result?: unknown) => void

/** Trace headers add little to a send of so few, so its objects are not worth measuring. */
const FEW_RECORDS = 100

export function traceProducer(client: object, traced: TracedClient): void {
  const transactions = new Transactions()
  const fitted = new FittedSends()
  const writes = new WriteContexts()
  const { beforeSerialization, registry } = optionsOf(client)
  let forms: ReturnType<typeof traceHeaderForms> | null = null

  function send(call: Call): unknown {
    const [request] = call.args
    if (traced.isOff || !isObject(request) || !isWellFormed(request.messages)) return invoke(call)
    const { messages } = request
    const start = (part: Message[]): Send => new Send(traced, byTopic(part), transactions.current)
    // A stream's batch is of records that have nothing to do with each other, so each is a send of its own.
    const sends = writes.isNext((chunk) => chunk === messages[0])
      ? messages.map((message) =>
          writes.run(
            (chunk) => chunk === message,
            () => start([message]),
          ),
        )
      : [start(messages)]

    const sendOf = (index: number): [Send, OutgoingRecord] =>
      sends.length === 1 ? [sends[0]!, sends[0]!.records[index]!] : [sends[index]!, sends[index]!.records[0]!]
    const parts: Divisible = {
      topics: [...new Set(messages.map(({ topic }) => topic))],
      sizes: (isTraced) =>
        messages.map((message, index) => {
          const [operation, record] = sendOf(index)
          return sizeOf(operation, record, isTraced) + (messages.length > FEW_RECORDS ? sizeAsJson(message) : 0)
        }),
      send(from, to, isTraced) {
        const late = withLateHeaders(messages.slice(from, to), Boolean(beforeSerialization ?? registry), (index, own) =>
          headersToSend(...sendOf(from + index), own, isTraced),
        )
        return invoke({ ...call, args: [Object.assign(shallowCopy(request), { messages: late })] })
      },
      // A transaction has spent the refused records' sequence numbers.
      wroteNothing: (error) => !Reflect.get(client, 'transaction') && wroteNothing(error),
      merge: (results) => merged(results as Result[]),
    }
    function end(failure?: Failure, result?: unknown): void {
      if (failure === undefined && sends.length === 1) sends[0]!.acknowledge(result as Result, acknowledgementIn)
      for (const operation of sends) operation.end(failure)
    }
    const sent = endWith({ end }, { method: fitted.send, self: fitted, args: [parts, messages.length] })
    return typeof call.args[1] === 'function' ? callBack(sent, call.args[1] as Callback) : sent
  }

  function headersToSend(
    operation: Send,
    record: OutgoingRecord,
    own: HeaderEntry[],
    isTraced: boolean,
  ): HeaderEntry[] | undefined {
    try {
      const before = fromEntries(own)
      const after = isTraced
        ? operation.headersOf(record, before)
        : untracedHeaders(operation.client, before, record.plan)
      const { isKept, added } = changesTo(own, before, after)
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
      ...callingBack('addConsumer addPartitions'),
      commit: (call) => transactions.settle(call, 'committed', transaction),
      abort: (call) => transactions.settle(call, 'aborted', transaction),
      cancel: (call) => transactions.settle(call, 'abandoned', transaction),
      addOffset: (call) => commit(traced, () => commitAfter(call.args[0] as PlatformaticMessage), call, transaction),
    })
  }

  interceptInPlace(client, {
    send,
    asStream(call) {
      const stream = invoke(call) as Writable
      writes.follow(stream)
      return stream
    },
    beginTransaction: (call) => transactions.begin(traced, call, follow),
    close: (call) => closeAndFlush(traced, call, () => transactions.abandon()),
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
    const outgoing = {
      key,
      value,
      partition,
      headers: plainHeaders(message.headers) as IncomingHeaders,
      source: message,
    }
    if (groups.at(-1)?.topic === topic) groups.at(-1)!.messages.push(outgoing)
    else groups.push({ topic, messages: [outgoing] })
  }
  return groups
}

/** Outside the promise, so that what the callback throws is still an uncaught exception. */
function callBack(sent: unknown, callback: Callback): unknown {
  Promise.resolve(sent).then(
    (result) => queueMicrotask(() => callback(null, result)),
    (error: unknown) => queueMicrotask(() => callback(error)),
  )
  // The client returns the promise that its own callbacks carry.
  return Object.getOwnPropertySymbols(callback)
    .map((key) => Reflect.get(callback, key))
    .find(isThenable)
}

/** An estimate, for a value that the producer's serializer has yet to turn into bytes. */
function sizeAsJson({ value }: Message & { value?: unknown }): number {
  try {
    return isObject(value) && !isBytes(value) ? JSON.stringify(value).length : 0
  } catch {
    return 0
  }
}

function commitAfter(message: PlatformaticMessage): Commit {
  const { topic, partition, offset } = message
  return { groupId: groupIdOf(message), offsets: [{ topic, partition, offset: String(offset + 1n) }] }
}
