// Calls into a client that may end by a callback.
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isThenable } from '../../../support/values'
import { activeContext, runIn } from '../../context'
import { endWith } from '../../ending'
import type { Ending } from '../../ending'
import { failureOf } from '../../failure'
import { processDefaults } from '../../process-defaults'
import type { TracedClient } from '../../traced-client'
import type { Interceptors } from './intercept'

/** How a send ends that librdkafka will never answer. */
export const NO_REPORT = {
  type: 'NO_DELIVERY_REPORT',
  message: 'the producer disconnected before the delivery report came',
}

/** A client calls back in the context of whichever call made its connection, so this puts the caller's back. */
export function inCallersContext(call: Call): unknown {
  const callback = call.args.at(-1)
  if (typeof callback !== 'function') return invoke(call)
  const caller = activeContext()
  function bound(this: unknown, ...args: unknown[]): unknown {
    return runIn(caller, invoke, { method: callback as Method, self: this, args }, undefined)
  }
  // A client may keep the promise that it returns on the callback.
  return invoke({ ...call, args: call.args.with(-1, Object.assign(bound, callback)) })
}

/** The interceptors that do so for each of the named methods. */
export function callingBack(names: string): Interceptors {
  return Object.fromEntries(names.split(' ').map((name) => [name, inCallersContext]))
}

/** As `endWith`, for a method whose last argument may be a callback, which the operation then ends with. */
export function endWithCallback(operation: Ending, call: Call): unknown {
  const callback = call.args.at(-1)
  if (typeof callback !== 'function') return endWith(operation, call)
  let hasEnded = false
  function end(error: unknown, result?: unknown): void {
    if (hasEnded) return
    hasEnded = true
    operation.end(error ? failureOf(error) : undefined, result)
  }
  function done(this: unknown, ...args: unknown[]): unknown {
    end(args[0], args[1])
    return Reflect.apply(callback as Method, this, args)
  }
  try {
    return inCallersContext({ ...call, args: call.args.with(-1, Object.assign(done, callback)) })
  } catch (error) {
    end(error ?? new Error())
    throw error
  }
}

/** Makes a call that closes a client, by promise or by callback, and lets its end wait for the last spans. */
export function closeAndFlush(traced: TracedClient, call: Call, onClosed?: () => void): unknown {
  const callback = call.args.at(-1)
  const flush = traced.isOff ? undefined : processDefaults.afterDisconnect
  const closing = { end: () => onClosed?.() }
  if (typeof callback !== 'function' || flush === undefined) {
    const result = endWithCallback(closing, call)
    return flush && isThenable(result) ? Promise.resolve(result).finally(flush) : result
  }
  function flushed(this: unknown, ...args: unknown[]): void {
    // Outside the promise, so that what the callback throws is still an uncaught exception.
    void flush!().then(() => queueMicrotask(() => Reflect.apply(callback as Method, this, args)))
  }
  return endWithCallback(closing, { ...call, args: call.args.with(-1, Object.assign(flushed, callback)) })
}
