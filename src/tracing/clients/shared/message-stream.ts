// Consumers that hand out messages through `data` events, and never learn when their handling ends.
import type { EventEmitter } from 'node:events'
import type { Readable } from 'node:stream'
import { runIn } from '../../active'
import type { ConsumerHealth } from '../../health/consumer-health'
import { noteHandedOut } from '../../health/receipts'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import type { ConsumedRecord } from '../../../payloads/record'
import type { Operation } from '../../operation'
import { startProcessRecord } from '../../record-handling'
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { loadBuiltin } from '../../../support/optional-package'
import { isObject, isThenable } from '../../../support/values'
import { settingsFor } from './handlers'
import { interceptInPlace } from './in-place'
import { timestampOf } from './message-record'
import type { Message } from './message-record'
import { offerStatus } from './status'

const IS_TRACED = Symbol.for('kafka-otel.traced-stream')
/** With this many spans open, the stream is probably emitting a whole fetch with no pause for promises. */
const PILE = 256

/**
 * A Readable emits `data` for each chunk that leaves it, also in a `for await` loop.
 * So each message is tied to its consumer here, and listeners run inside its span.
 */
export function traceMessageStream(
  stream: Readable,
  consumer: ConsumerHealth,
  recordOf: (chunk: Record<PropertyKey, unknown>) => ConsumedRecord | undefined,
): void {
  if (IS_TRACED in stream) return
  Object.defineProperty(stream, IS_TRACED, { value: true })
  offerStatus(stream, consumer)
  interceptInPlace(stream, {
    emit(call) {
      const [event, chunk] = call.args
      if (event === 'close') noteClose(stream, consumer)
      if (event !== 'data' || consumer.settings.isOff || !isObject(chunk)) return invoke(call)
      for (const message of Array.isArray(chunk) ? chunk : [chunk]) if (isMessage(message)) handOut(consumer, message)
      const record = hasOwnListener(stream) ? recordOf(chunk) : undefined
      if (record === undefined) return invoke(call)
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
  const isCrash = errored !== null && (consumer.progress.breakOff() !== undefined || errored.name !== 'AbortError')
  if (isCrash) consumer.noteCrash(false)
  else consumer.state = 'stopped'
}

export function handOut(consumer: ConsumerHealth, message: Message): void {
  noteHandedOut(message, consumer)
  consumer.handOut(consumer.progress.of(message), Number(message.offset), timestampOf(message))
}

/** One span for all the listeners and callbacks that get a message. It ends when the last of them has. */
export class Listening {
  private readonly listeners: Method[]
  private readonly operation: Operation
  private holds = 1
  private failure: Failure | undefined = undefined

  constructor(
    private readonly consumer: ConsumerHealth,
    record: ConsumedRecord,
    private readonly emitter: EventEmitter,
  ) {
    const listeners = (this.listeners = emitter.rawListeners('data') as Method[])
    const settings = listeners.length === 1 ? settingsFor(listeners[0]!, consumer.settings) : consumer.settings
    this.operation = startProcessRecord(settings, record)
  }

  /**
   * `emit` keeps the listeners' promises to itself, so stand-ins take their place until the first is called.
   * The emitter's own `emit` still runs, and with it `captureRejections` and whatever has patched it.
   */
  emit(call: Call): unknown {
    if (this.listeners.length === 0) return invoke(call)
    const events = Reflect.get(this.emitter, '_events') as { data: unknown }
    const own = events.data
    const restore = (): unknown => events.data === standIns && (events.data = own)
    const standIns = this.listeners.map((method) => (...args: unknown[]) => {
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
      result = runIn(this.operation.context, invoke, call, undefined)
    } catch (error) {
      this.failure ??= failureOf(error)
      throw error
    }
    if (!isThenable(result) || (this.consumer.openSpans >= PILE && isFulfilled(result))) return result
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
    if (--this.holds === 0) this.operation.end(this.failure)
  }
}

const util = loadBuiltin<typeof import('node:util')>('node:util', () => require('node:util'))

/** An async listener that awaits nothing is done when it returns. Only `inspect` shows that without waiting. */
function isFulfilled(promise: PromiseLike<unknown>): boolean {
  return util?.types.isPromise(promise) === true && /^Promise \{\s+[^\s<]/.test(util.inspect(promise, SHALLOW))
}

const SHALLOW = { depth: 0, customInspect: false, colors: false, maxStringLength: 0 }

/** `pipe()` listens too, but only passes the message on to a stream whose work we cannot see the end of. */
function hasOwnListener(stream: EventEmitter): boolean {
  const pipes = (stream as { _readableState?: { pipes?: unknown[] } })._readableState?.pipes?.length ?? 0
  return stream.listenerCount('data') > pipes
}

function isMessage(value: unknown): value is Message {
  return isObject(value) && typeof value.topic === 'string'
}
