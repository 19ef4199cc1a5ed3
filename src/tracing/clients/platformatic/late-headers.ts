// Gets trace headers onto the wire without showing them to the application's hook, partitioner and serializers.
//
// The client iterates over a send's messages once for its hook, if it has one, and once to serialize them. In that
// pass it first iterates over a message's headers, and only then calls the application. So the message has our
// headers for just that stretch, in which no code of the application runs.
import { entriesOf } from '../../headers/shapes'
import type { HeaderEntry } from '../../headers/shapes'
import { shallowCopy } from '../../../support/shallow-copy'

export interface Message {
  topic: string
  headers?: object
}

/** The headers to send with the message at `index`, given its own. Undefined to send those. */
type HeadersToSend = (index: number, own: HeaderEntry[]) => HeaderEntry[] | undefined

/** A subclass, since an iterator of one array's own makes V8 spread all arrays slowly. */
class LateList extends Array<Message> {
  iterate: () => Iterator<Message> = this.values;

  override [Symbol.iterator](): ArrayIterator<Message> {
    return this.iterate() as ArrayIterator<Message>
  }
}

/** The very messages, in a list whose iterator does the above. */
export function withLateHeaders(messages: Message[], hasHook: boolean, headersToSend: HeadersToSend): Message[] {
  let passesToSkip = hasHook ? 1 : 0
  const list = new LateList()
  for (const message of messages) list.push(message)
  list.iterate = () => (passesToSkip-- > 0 ? list.values() : lending(list, headersToSend))
  return list
}

/** Not nested: each generator function gets a hidden class, which would keep its send alive until a full collection. */
function* lending(messages: Message[], headersToSend: HeadersToSend): Generator<Message> {
  for (let index = 0; index < messages.length; index++) {
    const given = messages[index]!
    const own = given.headers ? entriesOf(given.headers) : []
    const toSend = headersToSend(index, own)
    if (toSend === undefined) {
      yield given
      continue
    }
    const message = takesHeaders(given)
      ? given
      : Object.setPrototypeOf(shallowCopy(given), Object.getPrototypeOf(given))
    const restore = lend(message, own, toSend)
    try {
      yield message
    } finally {
      restore()
    }
  }
}

/** False for a frozen message, and for one whose headers are a getter. */
function takesHeaders(message: Message): boolean {
  const own = Object.getOwnPropertyDescriptor(message, 'headers')
  return own === undefined ? !('headers' in message) && Object.isExtensible(message) : own.writable === true
}

/** Gives the message a Map that yields `toSend` once. From then on both are as they would be unwrapped. */
function lend(message: Message, own: HeaderEntry[], toSend: HeaderEntry[]): () => void {
  const hadHeaders = 'headers' in message
  const { headers } = message
  const lent = new Map(own)
  function restore(): void {
    if (message.headers !== lent) return
    if (hadHeaders) message.headers = headers
    else delete message.headers
  }
  lent[Symbol.iterator] = () => {
    restore()
    Reflect.deleteProperty(lent, Symbol.iterator)
    return toSend.values() as MapIterator<[unknown, unknown]>
  }
  message.headers = lent
  return restore
}
