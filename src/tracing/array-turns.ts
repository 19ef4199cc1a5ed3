// Gives each record of a batch its own context in the loops and callbacks over the client's array.
// The methods are not enumerable, so comparing, copying and serialising the array see nothing of them.
import type { Context } from '@opentelemetry/api'
import { invoke } from '../support/call'
import type { Method } from '../support/call'
import { Hidden } from '../support/hidden'
import { loadBuiltin } from '../support/optional-package'
import type { BatchHandling } from './batch-handling'
import type { BatchRecord } from './batch-record'
import { activeContext, attach, DeferredContext, runIn } from './context'
import { endWith } from './ending'
import type { Ending } from './ending'
import type { Origins } from './origins'

type Callback = (message: unknown, ...more: unknown[]) => unknown

const ITERATOR_PROTOTYPE = Object.getPrototypeOf(Object.getPrototypeOf([].values()))

const watched = new Hidden<{ batch: BatchHandling; origins: Origins }>('batch')

export function watchArray(messages: readonly unknown[], batch: BatchHandling, origins: Origins): void {
  if (!Object.isExtensible(messages)) return
  watched.set(messages, { batch, origins })
  if (IS_PROTOTYPE_UNSEEN) Object.setPrototypeOf(messages, PROTOTYPE)
  else Object.defineProperties(messages, METHODS)
}

function looping(native: () => Iterator<unknown>, messageIn: (value: never) => unknown): Method {
  return function (this: unknown) {
    const iterator = native.call(this)
    const watch = watched.get(this)
    return watch
      ? inTurns(iterator, watch.batch, (value) => watch.origins.ofMessage(messageIn(value as never)))
      : iterator
  }
}

function inTurns(
  iterator: Iterator<unknown>,
  batch: BatchHandling,
  recordOf: (value: unknown) => BatchRecord | undefined,
): Iterator<unknown> {
  let turn: { record: BatchRecord; context: DeferredContext; outer: Context } | undefined
  /** The turn that is under way when the loop first awaits. Its context has also reached whoever called the loop. */
  let escaped: typeof turn | null = null
  let entered: BatchRecord | undefined
  let lookups = 0

  function leave(): void {
    if (turn === undefined) return
    if (turn === escaped || lookups > 1) turn.context.source = { context: turn.outer }
    release()
    turn = undefined
  }

  /** The batch's end does this too, in case the loop has been left standing. */
  function release(): void {
    entered?.leave()
    entered = undefined
  }

  function endTurn(): void {
    if (turn !== undefined) attach(turn.outer)
    leave()
  }

  function next(): IteratorResult<unknown> {
    const result = iterator.next()
    const record = result.done || lookups > 1 ? undefined : recordOf(result.value)
    if (record === undefined) return (endTurn(), result)
    const outer = turn?.outer ?? activeContext()
    leave()
    if (escaped === null) escaped = void (batch.atEnd.push(release), queueMicrotask(() => (escaped = turn)))
    batch.noteLoopLeft(undefined)
    ;(entered = record).enter()
    turn = { record, context: new DeferredContext(record), outer }
    attach(turn.context)
    return result
  }

  const own = {
    // A loop looks this up once. Code that calls it by hand may read ahead, as Readable.from does, and so gets no turns.
    get next() {
      if (++lookups > 1) leave()
      return next
    },
    return(value: unknown) {
      if (turn !== undefined) batch.noteLoopLeft(turn.record)
      endTurn()
      return { value, done: true }
    },
  }
  return Object.setPrototypeOf(own, ITERATOR_PROTOTYPE)
}

function calling(native: Method, givesResults: boolean): Method {
  return function (this: unknown, ...args: unknown[]) {
    const [callback] = args
    const origins = watched.get(this)?.origins
    if (origins === undefined || typeof callback !== 'function') return Reflect.apply(native, this, args)
    const inTurn: Callback = function (this: unknown, ...given) {
      const call = { method: callback as Method, self: this, args: given }
      const record = origins.ofMessage(given[0])
      if (record === undefined) return invoke(call)
      record.enter()
      const end: Ending['end'] = (failure, result) => (
        givesResults && origins.noteResult(result, record),
        record.leave(failure)
      )
      return runIn(new DeferredContext(record), endWith, { end }, call)
    }
    return Reflect.apply(native, this, args.with(0, inTurn))
  }
}

/** A part of the batch is looped over in the same way. */
function selecting(native: Method): Method {
  return function (this: unknown, ...args: unknown[]) {
    const part = Reflect.apply(native, this, args) as unknown[]
    const watch = watched.get(this)
    if (watch !== undefined) watchArray(part, watch.batch, watch.origins)
    return part
  }
}

const own = (value: Method): PropertyDescriptor => ({ value, writable: true, configurable: true })
const { values, entries, map, flatMap, forEach, filter, slice } = Array.prototype
const METHODS = {
  [Symbol.iterator]: own(looping(values, (message) => message)),
  entries: own(looping(entries, ([, message]: unknown[]) => message)),
  map: own(calling(map, true)),
  flatMap: own(calling(flatMap, true)),
  forEach: own(calling(forEach, false)),
  filter: own(selecting(filter)),
  slice: own(selecting(slice)),
}

// An iterator of one array's own makes V8 spread all arrays slowly, and an inherited one does not.
// Where Node's strict comparison looks at an array's prototype, the slow way is the only unseen one.
const PROTOTYPE = Object.create(Array.prototype, METHODS)
const util = loadBuiltin<typeof import('node:util')>('node:util', () => require('node:util'))
const IS_PROTOTYPE_UNSEEN = util?.isDeepStrictEqual(Object.setPrototypeOf([], PROTOTYPE), []) ?? false
