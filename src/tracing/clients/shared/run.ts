// Runs the application's and the client's functions as operations, without changing how they end.
import { invoke } from '../../../support/call'
import type { Call, Method } from '../../../support/call'
import { isThenable } from '../../../support/values'
import { runIn } from '../../context'
import { failureOf } from '../../failure'
import type { Failure } from '../../failure'
import { processDefaults } from '../../process-defaults'
import type { Operation } from '../../spans'
import type { TracedClient } from '../../traced-client'

/** How a send ends that librdkafka will never answer. */
export const NO_REPORT = {
  type: 'NO_DELIVERY_REPORT',
  message: 'the producer disconnected before the delivery report came',
}

/** Makes the call with the operation's context active, and ends the operation with it. */
export function runInside(operation: Operation, call: Call): unknown {
  return runIn(operation.context, endWith, operation, call)
}

/** Told how a call has ended: with a failure, or with its result. */
export interface Ending {
  end(failure?: Failure, result?: unknown): void
}

/**
 * Makes the call once, and ends the operation when the call has ended. Synchronous when the call is.
 * The derived promise is the one returned, so that a rejection nobody handles is still reported as one.
 */
export function endWith(operation: Ending, call: Call): unknown {
  function succeed(value: unknown): unknown {
    operation.end(undefined, value)
    return value
  }
  function fail(error: unknown): never {
    operation.end(failureOf(error))
    throw error
  }
  let result: unknown
  try {
    result = Reflect.apply(call.method, call.self, call.args)
  } catch (error) {
    fail(error)
  }
  return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result)
}

/** The same for a method whose last argument may be a callback, which the operation then ends with. */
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
    // A client may keep the promise that it returns on the callback.
    return invoke({ ...call, args: call.args.with(-1, Object.assign(done, callback)) })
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
