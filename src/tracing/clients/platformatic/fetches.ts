// What a dead letter needs and a message does not tell: the bytes that were fetched, and who commits them.
import type { EventEmitter } from 'node:events'
import { keyOf } from '../../../payloads/record'
import type { ConsumedRecord, PlatformaticMessage } from '../../../payloads/record'
import { fromEntries } from '../../headers/shapes'
import { invoke } from '../../../support/call'
import { Hidden } from '../../../support/hidden'
import { loadBuiltin } from '../../../support/optional-package'
import { isBytes, isObject } from '../../../support/values'
import type { StoredRecord } from '../adapter'
import { Autocommit } from '../shared/autocommit'
import type { Position } from '../shared/autocommit'
import { interceptInPlace } from '../shared/in-place'

/** Of what the client publishes for each message, the parts that are kept for as long as the message lives. */
interface Fetched {
  client: EventEmitter & { commit(request: { offsets: Position[] }): Promise<unknown> }
  stream: { readableBuffer: Iterable<Position | null> }
  key: Buffer | null
  value: Buffer | null
  /** Names and values in turn, which takes a fraction of the heap of the client's pairs. */
  headers: unknown[]
  commitsItself: boolean
}

interface Published extends Pick<Fetched, 'client' | 'stream'> {
  raw: Pick<Fetched, 'key' | 'value' | 'headers'>
  result?: PlatformaticMessage
}

/** Under autocommit, a message's commit() is this function of the client's, and otherwise a bound method. */
export const isAutocommitted = (message: object): boolean => Reflect.get(message, 'commit')?.name === 'noopCallback'

/** On the message's Map of headers, which a copy of the message has too. */
const fetches = new Hidden<Fetched>('fetched')
const autocommits = new WeakMap<object, Autocommit>()
let isWatching = false

const fetchOf = ({ message }: ConsumedRecord): Fetched | undefined => fetches.get(Reflect.get(message, 'headers'))

/** The client's channel also tells of consumers that are not traced. */
export function watchFetches(): void {
  if (isWatching) return
  isWatching = true
  const channels = loadBuiltin<typeof import('node:diagnostics_channel')>('node:diagnostics_channel', () =>
    require('node:diagnostics_channel'),
  )
  channels?.subscribe('tracing:plt:kafka:consumer:receives:asyncStart', (published) => {
    const { client, stream, raw, result } = published as Published
    if (!isObject(result?.headers)) return
    const pairs = raw.headers as unknown[][]
    // Filled by index, since `flat()` is several times as slow.
    const headers = Array<unknown>(2 * pairs.length)
    for (let at = 0; at < headers.length; at++) headers[at] = pairs[at >> 1]![at & 1]
    const commitsItself = isAutocommitted(result)
    fetches.set(result.headers, { client, stream, key: raw.key, value: raw.value, headers, commitsItself })
  })
}

export function storedRecordOf(record: ConsumedRecord): StoredRecord | undefined {
  if (!record.mayBeDecoded) return undefined
  const fetched = fetchOf(record)
  if (fetched !== undefined) {
    const { key, value, headers } = fetched
    return {
      key,
      value,
      headers: fromEntries(headers.flatMap((name, at) => (at % 2 ? [] : [[name, headers[at + 1]]]))),
    }
  }
  const parts = [record.key, record.value, ...Object.values(record.headers ?? {}).flat()]
  if (parts.every((part) => part === null || isBytes(part))) return record
  throw new TypeError("the record's own bytes are gone. Pass its consumer to traceConsumer() before it starts.")
}

export function autocommitOf(record: ConsumedRecord): Autocommit | undefined {
  const fetched = fetchOf(record)
  if (!fetched?.commitsItself) return undefined
  const { client, stream } = fetched
  if (!autocommits.has(stream)) autocommits.set(stream, followAutocommit(client, stream))
  return autocommits.get(stream)
}

function followAutocommit(client: Fetched['client'], stream: Fetched['stream']): Autocommit {
  let isLimited = false
  const autocommit = new Autocommit({
    waiting: () => stream.readableBuffer,
    rewind(limits) {
      if (!isLimited) limitCommits(client, autocommit)
      isLimited = true
      return client.commit({ offsets: [...limits.values()] })
    },
  })
  return autocommit
}

function limitCommits(client: Fetched['client'], autocommit: Autocommit): void {
  const { limits } = autocommit
  // After a join the stream starts again from the group's offsets.
  client.on('consumer:group:join', () => autocommit.forget())
  interceptInPlace(client, {
    commit(call) {
      const request = call.args[0] as { offsets: Position[] }
      if (limits.size === 0) return invoke(call)
      const offsets = request.offsets.map((position) => {
        const { offset } = limits.get(keyOf(position)) ?? position
        return offset < position.offset ? { ...position, offset } : position
      })
      return invoke({ ...call, args: call.args.with(0, { ...request, offsets }) })
    },
  })
}
