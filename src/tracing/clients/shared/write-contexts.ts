import type { Writable } from 'node:stream'
import type { Call } from '../../../support/call'
import { isObject } from '../../../support/values'
import { activeRecordContext, runIn } from '../../context'
import type { RecordContext } from '../../context'
import { inCallersContext } from './callbacks'
import { interceptInPlace } from './in-place'

/** A Writable holds chunks back and sends them later, in another context. This keeps the context of each `write()`. */
export class WriteContexts {
  private readonly queues = new Map<Writable, { chunk: unknown; context: RecordContext }[]>()

  follow(stream: Writable): void {
    if (this.queues.has(stream)) return
    for (const known of this.queues.keys()) if (known.destroyed) this.queues.delete(known)
    this.queues.set(stream, [])
    const remember = (call: Call): unknown => {
      const [chunk] = call.args
      if ((isObject(chunk) || typeof chunk === 'string') && stream.writable)
        this.queues.get(stream)?.push({ chunk, context: activeRecordContext() })
      return inCallersContext(call)
    }
    interceptInPlace(stream, { write: remember, end: remember, close: inCallersContext })
  }

  isNext(matches: (chunk: unknown) => boolean): boolean {
    return this.queueOf(matches) !== undefined
  }

  /** Runs `send` in the context of the oldest write, if that matches. It stays when `send` throws, for the stream's retry. */
  run<R>(matches: (chunk: unknown) => boolean, send: () => R): R {
    const queue = this.queueOf(matches)
    if (queue === undefined) return send()
    const result = runIn(queue[0]!.context, send, undefined, undefined)
    queue.shift()
    return result
  }

  private queueOf(matches: (chunk: unknown) => boolean): { context: RecordContext }[] | undefined {
    for (const queue of this.queues.values()) if (queue.length > 0 && matches(queue[0]!.chunk)) return queue
    return undefined
  }
}
