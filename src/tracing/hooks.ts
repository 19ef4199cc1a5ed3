import type { Attributes } from '@opentelemetry/api'
import type { Relation, ResolvedOptions, SpanSubject } from './options'
import type { ConsumedRecord } from '../payloads/record'
import type { IncomingTrace } from './headers/verdict'
import type { OperationAttributes } from './attributes'
import { reportFailure, warnOnce } from '../support/report'
import { isThenable } from '../support/values'

/** What each hook is taken to have answered when it throws, or returns a promise. */
const FALLBACKS = {
  shouldTrace: true,
  // Its purpose is to keep ids and baggage from leaving.
  shouldInject: false,
  relation: 'child',
  attributes: undefined,
  onContextProblem: undefined,
} as const

function callHook<A>(name: keyof typeof FALLBACKS, hook: (argument: A) => unknown, argument: A): unknown {
  const fallback = FALLBACKS[name]
  try {
    const result = hook(argument)
    if (!isThenable(result)) return result
    // No hook is awaited, and a rejection that nobody handles would end the process.
    result.then(undefined, (error) => reportFailure(`the ${name} hook`, error))
    if (name !== 'onContextProblem') {
      const taken = fallback === undefined ? 'ignored' : `taken as ${fallback}`
      warnOnce(`async ${name}`, () => `${name} returned a promise, which is ${taken}. The hook cannot be async.`)
    }
  } catch (error) {
    reportFailure(`the ${name} hook`, error)
  }
  return fallback
}

const lastAnswers = new WeakMap<object, boolean>()

/** A call that names no topic, such as a commit of whatever is due, follows the hook's last answer. */
export function shouldTrace({ shouldTrace: hook }: ResolvedOptions, topic: string | undefined): boolean {
  if (hook === undefined) return true
  if (topic === undefined) return lastAnswers.get(hook) === true
  const answer = Boolean(callHook('shouldTrace', hook, topic))
  lastAnswers.set(hook, answer)
  return answer
}

/** `handler` holds the options of the handler that sends, whose refusal counts as much as the producer's. */
export function shouldInject(
  { shouldInject: hook }: ResolvedOptions,
  topic: string,
  handler?: ResolvedOptions,
): boolean {
  if (hook !== undefined && !callHook('shouldInject', hook, topic)) return false
  return handler === undefined || handler.shouldInject === hook || shouldInject(handler, topic)
}

export function relationOf({ relation }: ResolvedOptions, topic: string): Relation {
  const answer = typeof relation === 'string' ? relation : callHook('relation', relation, topic)
  if (answer === 'child' || answer === 'link') return answer
  warnOnce('unknown relation', () => "relation returned neither 'child' nor 'link', which is taken as child.")
  return 'child'
}

export function startAttributes(
  options: ResolvedOptions,
  { operation, topic, partition, atStart }: OperationAttributes,
  message?: SpanSubject['message'],
): Attributes {
  if (options.attributes === undefined || topic === undefined) return atStart
  const own = callHook('attributes', options.attributes, { operation, topic, partition, message })
  return { ...atStart, ...(own as Attributes | undefined) }
}

/** `alreadyTold` are the options of an enclosing span that has seen the same delivery. */
export function reportContextProblem(
  { onContextProblem: hook }: ResolvedOptions,
  trace: IncomingTrace,
  record: ConsumedRecord,
  alreadyTold?: ResolvedOptions,
): void {
  if (hook === undefined || hook === alreadyTold?.onContextProblem) return
  if (trace.status !== 'invalid' && !trace.reasons.includes('tracestate-dropped')) return
  callHook('onContextProblem', hook, { trace, record: record.original })
}
