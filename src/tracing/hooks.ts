// The application's hooks, guarded: one that throws or returns a promise is taken to have given the safe answer.
import type { Attributes } from '@opentelemetry/api'
import type { KafkaRecord } from '../payloads/record'
import { reportFailure, warnOnce } from '../support/report'
import { isThenable } from '../support/values'
import type { IncomingTrace } from './headers/verdict'
import type { ResolvedOptions, SpanSubject, TraceOptions } from './options'

/** Each is absent where the default holds. */
export interface Hooks {
  /** A call that names no topic, such as a commit of whatever is due, follows the hook's last answer. */
  shouldTrace: ((topic: string | undefined) => boolean) | undefined
  shouldInject: ((topic: string) => boolean) | undefined
  /** True where a record's span starts a new trace, and only links to its producer's. */
  onlyLinks: ((topic: string) => boolean) | undefined
  attributes: ((subject: SpanSubject) => Attributes | undefined) | undefined
  producerHook: TraceOptions['producerHook']
  consumerHook: TraceOptions['consumerHook']
  onContextProblem: ((problem: { trace: IncomingTrace; record: KafkaRecord }) => unknown) | undefined
}

const lastAnswers = new WeakMap<object, boolean>()

export function hooksOf(options: ResolvedOptions): Hooks {
  const { relation } = options
  const shouldTrace = guarded('shouldTrace', options.shouldTrace, true)
  // Its purpose is to keep ids and baggage from leaving, so the safe answer is no.
  const shouldInject = guarded('shouldInject', options.shouldInject, false)
  const relationOf = typeof relation === 'string' ? () => relation : guarded('relation', relation, 'child')!
  function onlyLinks(topic: string): boolean {
    const answer: unknown = relationOf(topic)
    if (answer !== 'child' && answer !== 'link')
      warnOnce('unknown relation', () => "relation returned neither 'child' nor 'link', which is taken as child.")
    return answer === 'link'
  }
  function tracesTopic(topic: string | undefined): boolean {
    if (topic !== undefined) lastAnswers.set(options.shouldTrace!, Boolean(shouldTrace!(topic)))
    return lastAnswers.get(options.shouldTrace!) === true
  }
  return {
    shouldTrace: shouldTrace && tracesTopic,
    shouldInject: shouldInject && ((topic) => Boolean(shouldInject(topic))),
    onlyLinks: relation === 'child' ? undefined : onlyLinks,
    attributes: guarded('attributes', options.attributes, undefined),
    producerHook: guarded('producerHook', options.producerHook, undefined),
    consumerHook: guarded('consumerHook', options.consumerHook, undefined),
    onContextProblem: guarded('onContextProblem', options.onContextProblem, undefined),
  }
}

function guarded<A extends unknown[], R>(
  name: string,
  hook: ((...args: A) => R) | undefined,
  fallback: R,
): ((...args: A) => R) | undefined {
  if (hook === undefined) return undefined
  const taken = fallback === undefined ? 'ignored' : `taken as ${fallback}`
  function report(error: unknown): void {
    reportFailure(`the ${name} hook`, error)
    // The error's text may quote a record, so it goes only to `diag`.
    warnOnce(`failed ${name}`, () => `the ${name} hook threw, which is ${taken}. OTEL_LOG_LEVEL=error shows the error.`)
  }
  return (...args) => {
    try {
      const result = hook(...args)
      if (!isThenable(result)) return result
      // No hook is awaited, and a rejection that nobody handles would end the process.
      result.then(undefined, report)
      if (fallback !== undefined || name === 'attributes')
        warnOnce(`async ${name}`, () => `${name} returned a promise, which is ${taken}. The hook cannot be async.`)
    } catch (error) {
      report(error)
    }
    return fallback
  }
}
