import { activeRecordContext, runIn } from '../../context/active'
import type { RecordContext } from '../../context/record-context'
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
import { changesTo, entriesOf, fromEntries } from '../../propagation/header-entries'
import type { HeaderEntry } from '../../propagation/header-entries'
import { invoke } from '../../support/call'
import type { Call } from '../../support/call'
import { reportFailure, warnOnce } from '../../support/report'
import { shallowCopy } from '../../support/shallow-copy'
import { isObject } from '../../support/values'
import { commit } from '../shared/commit'
import { interceptInPlace } from '../shared/in-place'
import type { InPlaceAdapter } from '../shared/in-place'
import { OneTransaction } from '../shared/one-transaction'
import { closeAndFlush, endWithCallback } from '../shared/run'
import { platformaticRecord, unwrappedConsumerOf } from './records'
import { optionsOf, serializersOf, textFormFor } from './serializers'

interface Message {
  topic: string
  key?: unknown
  value?: unknown
  partition?: number
  headers?: object
}

/** A message, and what the send's operation is told of it. */
interface Outgoing extends OutgoingMessage {
  given: Message
  entries: HeaderEntry[]
}

interface Result {
  offsets?: { topic: string; partition: number; offset: bigint }[]
}

export const platformaticProducer: InPlaceAdapter = {
  accepts: (client) => ['send', 'asStream', 'initIdempotentProducer'].every((name) => name in client),
  identityOf: (client) => ({ clientId: optionsOf(client).clientId as string | undefined, revision: 0 }),
  install: (client, settings) => new TracingProducer(client, settings).install(),
}

class TracingProducer {
  private readonly transaction: OneTransaction
  /** The context of each `write()` of a message that a stream has not sent yet. */
  private written: WeakMap<object, RecordContext[]> | undefined
  private forms: ReturnType<typeof textFormFor>[] | undefined

  constructor(
    private readonly client: object,
    private readonly settings: LiveSettings,
  ) {
    this.transaction = new OneTransaction(settings)
  }

  install(): void {
    interceptInPlace(this.client, {
      send: (call) => this.send(call),
      asStream: (call) => this.followWrites(invoke(call) as object),
      beginTransaction: (call) => this.transaction.begin(call, (begun) => this.followTransaction(begun as object)),
      close: (call) => closeAndFlush(this.settings, call, () => this.transaction.abandon()),
    })
  }

  private send(call: Call): unknown {
    const [request] = call.args
    if (this.settings.isOff || !isObject(request) || !isWellFormed(request.messages)) return invoke(call)
    const sends: Send[] = []
    const copy = shallowCopy(request)
    try {
      copy.messages = this.start(request.messages, sends)
    } catch (error) {
      reportFailure('writing trace headers', error)
    }
    const end = (failure?: Failure): void => sends.forEach((send) => send.end(failure))
    return endWithCallback({ end }, { ...call, args: call.args.with(0, copy) }, (result) => {
      if ((request.messages as Message[]).length === 1) sends[0]?.acknowledge(result as Result, acknowledgementIn)
    })
  }

  /** A stream's batch is of records that have nothing to do with each other, so each is a send of its own. */
  private start(messages: Message[], sends: Send[]): object[] {
    const startSend = (part: Message[]): object[] => {
      const outgoing = part.map(toOutgoing)
      const send = new Send(this.settings, byTopic(outgoing), this.transaction.current)
      sends.push(send)
      return outgoing.map((message, index) => this.withHeaders(message, send.headersAt(index)))
    }
    const { written } = this
    if (!written?.get(messages[0]!)?.length) return startSend(messages)
    return messages.flatMap((message) =>
      runIn(written.get(message)?.shift() ?? activeRecordContext(), startSend, [message], undefined),
    )
  }

  private withHeaders({ given, entries, headers }: Outgoing, written: IncomingHeaders): object {
    const { isKept, added } = changesTo(entries, headers ?? {}, written)
    if (added.length === 0 && isKept.every(Boolean)) return given
    const [nameForm, valueForm] = (this.forms ??= this.findForms())
    const copy = shallowCopy(given)
    const map = (copy.headers = new Map(entries.filter((_, index) => isKept[index])))
    if (nameForm && valueForm) for (const [name, value] of added) map.set(nameForm(name), valueForm(value))
    return copy
  }

  private findForms(): ReturnType<typeof textFormFor>[] {
    const { headerKey, headerValue } = serializersOf(this.client)
    const forms = [textFormFor(headerKey), textFormFor(headerValue)]
    if (forms.includes(undefined)) {
      warnOnce(
        'header serializers',
        () => "the producer's header serializers take neither text nor bytes, so no trace headers go out.",
      )
    }
    return forms
  }

  private followWrites(stream: object): object {
    const written = (this.written ??= new WeakMap())
    function remember(call: Call): unknown {
      const [message] = call.args
      if (isObject(message)) written.set(message, [...(written.get(message) ?? []), activeRecordContext()])
      return invoke(call)
    }
    interceptInPlace(stream, { write: remember, end: remember })
    return stream
  }

  private followTransaction(begun: object): void {
    const { settings, transaction } = this
    const own = transaction.current
    interceptInPlace(begun, {
      commit: (call) => transaction.settle(call, 'committed', own),
      abort: (call) => transaction.settle(call, 'aborted', own),
      cancel: (call) => transaction.settle(call, 'abandoned', own),
      addOffset: (call) => commit(settings, () => commitAfter(call.args[0] as PlatformaticMessage), call, own),
    })
  }
}

/** Anything else goes to the client untouched, which refuses it in its own words. */
function isWellFormed(messages: unknown): messages is Message[] {
  const isMessage = (message: unknown): boolean =>
    isObject(message) &&
    typeof message.topic === 'string' &&
    (message.headers === undefined || isObject(message.headers))
  return Array.isArray(messages) && messages.length > 0 && messages.every(isMessage)
}

function toOutgoing(given: Message): Outgoing {
  const entries = given.headers === undefined ? [] : entriesOf(given.headers)
  const { key, value = null, partition } = given as OutgoingMessage
  return { key, value, partition, headers: entries.length === 0 ? undefined : fromEntries(entries), given, entries }
}

/** Neighbours only, so that the records keep their order. */
function byTopic(messages: Outgoing[]): TopicMessages[] {
  const groups: { topic: string; messages: Outgoing[] }[] = []
  for (const message of messages) {
    const { topic } = message.given
    if (groups.at(-1)?.topic === topic) groups.at(-1)!.messages.push(message)
    else groups.push({ topic, messages: [message] })
  }
  return groups
}

function acknowledgementIn({ offsets }: Result): Acknowledgement | undefined {
  const [first] = offsets ?? []
  return first && { partition: first.partition, offset: String(first.offset) }
}

function commitAfter(message: PlatformaticMessage): Commit {
  const { topic, partition, offset } = message
  const groupId = unwrappedConsumerOf(platformaticRecord(message))?.identity.groupId
  return { groupId, offsets: [{ topic, partition, offset: String(offset + 1n) }] }
}
