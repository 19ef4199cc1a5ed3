import type { EventEmitter } from 'node:events'
import { invoke } from '../../support/call'
import type { Method } from '../../support/call'
import { isObject } from '../../support/values'
import { settingsFor } from './handlers'
import { interceptInPlace } from './in-place'
import { SharedOperation, startRecord } from './message-consumer'
import type { MessageConsumer } from './message-consumer'
import type { MessageRecord } from './message-record'

const IS_TRACED = Symbol.for('kafka-otel.traced-stream')

/**
 * A Readable emits `data` for each chunk that leaves it, also in a `for await` loop.
 * So each message is tied to its consumer here, and listeners run inside its span.
 */
export function traceMessageStream(
  stream: object,
  consumer: MessageConsumer,
  recordOf: (chunk: object) => MessageRecord | undefined,
): void {
  if (IS_TRACED in stream) return
  Object.defineProperty(stream, IS_TRACED, { value: true })
  const emitter = stream as EventEmitter
  interceptInPlace(stream, {
    emit(call) {
      const [event, chunk] = call.args
      if (event !== 'data' || consumer.settings.isOff || !isObject(chunk)) return invoke(call)
      for (const message of Array.isArray(chunk) ? chunk : [chunk]) if (isMessage(message)) consumer.handOut(message)
      const record = hasOwnListener(emitter) ? recordOf(chunk) : undefined
      if (record === undefined) return invoke(call)
      const listeners = emitter.rawListeners('data') as Method[]
      const shared = startListening(consumer, record, listeners)
      try {
        shared.emit(emitter, listeners, call.args.slice(1))
      } finally {
        shared.release()
      }
      return true
    },
  })
}

export function startListening(consumer: MessageConsumer, record: MessageRecord, listeners: Method[]): SharedOperation {
  const settings = listeners.length === 1 ? settingsFor(listeners[0]!, consumer.settings) : consumer.settings
  return new SharedOperation(startRecord(settings, record))
}

/** `pipe()` listens too, but only passes the message on to a stream whose work we cannot see the end of. */
function hasOwnListener(stream: EventEmitter): boolean {
  const pipes = (stream as { _readableState?: { pipes?: unknown[] } })._readableState?.pipes?.length ?? 0
  return stream.listenerCount('data') > pipes
}

function isMessage(value: unknown): value is MessageRecord['source'] {
  return isObject(value) && typeof value.topic === 'string'
}
