// Consumers that hand out messages through `data` events, and never learn when their handling ends.
import type { EventEmitter } from 'node:events'
import type { Readable } from 'node:stream'
import type { Context } from '@opentelemetry/api'
import type { ConsumedRecord } from '../../../payloads/record'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isObject, isThenable } from '../../../support/values'
import { DeferredContext, runIn } from '../../context'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import type { Handling } from '../../handling'
import type { ConsumerHealth } from '../../health/consumer-health'
import { deliver } from '../../record-handling'
import { handedOut } from '../../record-owner'
import { optionsOfHandler } from './handler-options'
import { interceptInPlace } from './in-place'
import { timestampOf } from './message-record'
import type { Message } from './message-record'
import { healths } from './status'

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
  interceptInPlace(stream, {
    emit(call) {
      const [event, chunk] = call.args
      if (event === 'close') noteClose(stream, consumer)
      if (event !== 'data' || consumer.client.isOff || !isObject(chunk)) return invoke(call)
      const record = hasOwnListener(stream) ? recordOf(chunk) : undefined
      if (record === undefined) {
        for (const message of Array.isArray(chunk) ? chunk : [chunk]) if (isMessage(message)) handOut(consumer, message)
        return invoke(call)
      }
      const listening = new Listening(consumer, record, stream)
      try {
        return listening.emit(call)
      } finally {
        listening.release()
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

/** For a message that the application gets with no span, and may bring back for one. */
export function handOut(consumer: ConsumerHealth, message: Message): void {
  const { client } = consumer
  handedOut.set(message, client)
  consumer.handOut(client.partitions.of(message.topic, message.partition), Number(message.offset), timestampOf(message))
}

/** By consumer, how many records its listeners are working on. */
const inHand = new WeakMap<ConsumerHealth, { count: number }>()

/** One span for all the listeners and callbacks that get a message. It ends when the last of them has. */
export class Listening {
  private readonly handling: Handling
  private readonly context: Context
  private readonly inHand: { count: number }
  private holds = 1
  private failure: Failure | undefined = undefined

  constructor(
    consumer: ConsumerHealth,
    record: ConsumedRecord,
    private readonly emitter: EventEmitter,
  ) {
    const listeners = emitter.rawListeners('data')
    const client = consumer.client.withOptions(listeners.length === 1 ? optionsOfHandler(listeners[0]!) : undefined)
    this.handling = deliver(client, record)
    this.inHand = inHand.get(consumer) ?? inHand.set(consumer, { count: 0 }).get(consumer)!
    // A stream does not wait for its listeners, so any number of records may be in hand.
    const isPile = ++this.inHand.count > client.options.maxOpenSpans
    this.context = isPile ? new DeferredContext(this.handling) : this.handling.context
  }

  /**
   * `emit` keeps the listeners' promises to itself, so stand-ins take their place until the first is called.
   * The emitter's own `emit` still runs, and with it `captureRejections` and whatever has patched it.
   */
  emit(call: Call): unknown {
    const listeners = this.emitter.rawListeners('data') as Method[]
    if (listeners.length === 0) return invoke(call)
    const events = Reflect.get(this.emitter, '_events') as { data: unknown }
    const own = events.data
    const restore = (): unknown => events.data === standIns && (events.data = own)
    const standIns = listeners.map((method) => (...args: unknown[]) => {
      restore()
      return this.run({ method, self: this.emitter, args })
    })
    events.data = standIns
    try {
      return invoke(call)
    } finally {
      restore()
    }
  }

  run(call: Call): unknown {
    let result: unknown
    try {
      result = runIn(this.context, invoke, call, undefined)
    } catch (error) {
      this.failure ??= failureOf(error)
      throw error
    }
    if (!isThenable(result)) return result
    this.holds++
    // The derived promise is the one returned, so that a rejection is as handled or unhandled as it was.
    return Promise.resolve(result).then(
      (value) => (this.release(), value),
      (error: unknown) => {
        this.release(failureOf(error))
        throw error
      },
    )
  }

  /** Once by whoever made this, after the last call to `run`. */
  release(failure?: Failure): void {
    this.failure ??= failure
    if (--this.holds > 0) return
    this.inHand.count--
    this.handling.end(this.failure)
  }
}

/** `pipe()` listens too, but only passes the message on to a stream whose work we cannot see the end of. */
function hasOwnListener(stream: EventEmitter): boolean {
  const pipes = (stream as { _readableState?: { pipes?: unknown[] } })._readableState?.pipes?.length ?? 0
  return stream.listenerCount('data') > pipes
}

function isMessage(value: unknown): value is Message {
  return isObject(value) && typeof value.topic === 'string'
}
