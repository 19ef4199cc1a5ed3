// Consumers that hand out messages through `data` events and streams, and never learn when their handling ends.
import type { EventEmitter } from 'node:events'
import type { Readable } from 'node:stream'
import type { ConsumedRecord } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isObject } from '../../../support/values'
import { runIn } from '../../context'
import { endWith } from '../../ending'
import type { Handling } from '../../handling'
import type { ConsumerHealth } from '../../health/consumer-health'
import type { TraceOptions } from '../../options'
import { handedOut, handleBatch, handleRecord } from '../../record-owner'
import { inCallersContext } from './callbacks'
import { optionsOfHandler } from './handler-options'
import { interceptInPlace } from './in-place'
import { timestampOf } from './message-record'
import type { Message } from './message-record'
import { healths } from './status'
import { watchLoops, watchWrites } from './stream-turns'

/**
 * A Readable emits `data` for each chunk that leaves it, also in a `for await` loop.
 * So each message is tied to its consumer here, and listeners run inside its span.
 */
export function traceMessageStream(
  stream: Readable,
  consumer: ConsumerHealth,
  recordOf: (chunk: Record<PropertyKey, unknown>) => ConsumedRecord | undefined,
): void {
  if (healths.has(stream)) return
  healths.set(stream, consumer)
  const begin = (chunk: unknown, options?: TraceOptions): Handling | undefined => {
    if (consumer.client.isOff || !isObject(chunk)) return undefined
    if (!Array.isArray(chunk)) {
      const record = recordOf(chunk)
      return record && handleRecord(record, undefined, options)
    }
    const records = chunk.flatMap((one) => (isObject(one) && recordOf(one)) || [])
    if (records.length === 0) return undefined
    return handleBatch(consumer.client.withOptions(options), records, { messages: chunk })
  }
  watchLoops(stream, consumer, begin)
  interceptInPlace(stream, {
    close: inCallersContext,
    pipe: (call) => (watchWrites(call.args[0] as object, begin), invoke(call)),
    emit(call) {
      const [event, chunk] = call.args
      if (event === 'close') noteClose(stream, consumer)
      if (event !== 'data' || consumer.client.isOff) return invoke(call)
      for (const message of Array.isArray(chunk) ? chunk : [chunk]) if (isMessage(message)) handOut(consumer, message)
      const handling = hasOwnListener(stream) ? begin(chunk, optionsOfListener(stream)) : undefined
      if (handling === undefined) return invoke(call)
      try {
        return emitInside(handling, stream, call)
      } finally {
        handling.end()
      }
    },
  })
}

/** A `for await` loop aborts its stream whether it breaks or throws. Only a record that is left in doubt tells which. */
function noteClose({ errored }: Readable, consumer: ConsumerHealth): void {
  if (consumer.state !== 'running') return
  const isCrash = errored !== null && (consumer.breakOff() || errored.name !== 'AbortError')
  if (isCrash) consumer.noteCrash(false)
  else consumer.state = 'stopped'
}

/** Ties the message to its consumer, for whoever goes on to start its span. */
export function handOut(consumer: ConsumerHealth, message: Message): void {
  const { client } = consumer
  handedOut.set(message, client)
  consumer.handOut(client.partitions.of(message.topic, message.partition), Number(message.offset), timestampOf(message))
}

export function optionsOfListener(emitter: EventEmitter): TraceOptions | undefined {
  const listeners = emitter.rawListeners('data')
  return listeners.length === 1 ? optionsOfHandler(listeners[0]!) : undefined
}

/** Runs one of the listeners and callbacks that get a message. They share its span, which ends with the last of them. */
export function listenInside(handling: Handling, call: Call): unknown {
  const { health, options } = handling.client
  handling.enter()
  // A stream does not wait for its listeners, so any number of records may be in hand.
  return runIn(
    health!.inHand > options.maxOpenSpans || !handling.record ? handling.entry : handling.context,
    endWith,
    handling,
    call,
  )
}

/**
 * `emit` keeps the listeners' promises to itself, so stand-ins take their place until the first is called.
 * The emitter's own `emit` still runs, and with it `captureRejections` and whatever has patched it.
 */
export function emitInside(handling: Handling, emitter: EventEmitter, call: Call): unknown {
  const listeners = emitter.rawListeners('data') as Method[]
  if (listeners.length === 0) return invoke(call)
  const events = Reflect.get(emitter, '_events') as { data: unknown }
  const own = events.data
  const restore = (): unknown => events.data === standIns && (events.data = own)
  const standIns = listeners.map((method) => (...args: unknown[]) => {
    restore()
    return listenInside(handling, { method, self: emitter, args })
  })
  events.data = standIns
  try {
    return invoke(call)
  } finally {
    restore()
  }
}

/** `pipe()` listens too, but only passes the message on to a stream that works on it later. */
function hasOwnListener(stream: EventEmitter): boolean {
  const pipes = (stream as { _readableState?: { pipes?: unknown[] } })._readableState?.pipes?.length ?? 0
  return stream.listenerCount('data') > pipes
}

function isMessage(value: unknown): value is Message {
  return isObject(value) && typeof value.topic === 'string'
}
