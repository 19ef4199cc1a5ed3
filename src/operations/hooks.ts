import type { Attributes } from '@opentelemetry/api'
import type { Relation, SpanSubject } from '../model/options'
import type { KafkaRecord } from '../model/record'
import { reportFailure } from '../support/report'
import type { Settings } from '../model/settings'
import { isThenable } from '../support/values'
import { lostSomething } from '../model/verdict'
import type { IncomingTrace } from '../model/verdict'
import type { Site } from '../spans/site'

function callHook<A, R>(name: string, hook: (argument: A) => R, argument: A, onFailure: R): R {
  try {
    const result = hook(argument)
    if (!isThenable(result)) return result
    // No hook is awaited, and a rejection that nobody handles would end the process.
    result.then(undefined, (error) => reportFailure(`the ${name} hook`, error))
  } catch (error) {
    reportFailure(`the ${name} hook`, error)
  }
  return onFailure
}

export function shouldTrace({ shouldTrace: hook }: Settings, topic: string): boolean {
  return hook === undefined || Boolean(callHook('shouldTrace', hook, topic, true))
}

/** A failing hook means no: its purpose is to keep ids and baggage from leaving. */
export function shouldInject({ shouldInject: hook }: Settings, topic: string): boolean {
  return hook === undefined || Boolean(callHook('shouldInject', hook, topic, false))
}

export function relationOf({ relation }: Settings, topic: string): Relation {
  return typeof relation === 'string' ? relation : callHook('relation', relation, topic, 'child')
}

export function startAttributes(settings: Settings, site: Site, message: SpanSubject['message']): Attributes {
  const { operation, topic, partition } = site
  if (settings.attributes === undefined || topic === undefined) return site.attributes
  const own = callHook('attributes', settings.attributes, { operation, topic, partition, message }, undefined)
  return { ...site.attributes, ...own }
}

/** `alreadyTold` are the settings of an enclosing span that has seen the same delivery. */
export function tellContextProblem(
  { onContextProblem: hook }: Settings,
  trace: IncomingTrace,
  record: KafkaRecord,
  alreadyTold?: Settings,
): void {
  if (hook === undefined || hook === alreadyTold?.onContextProblem || !lostSomething(trace)) return
  callHook('onContextProblem', hook, { trace, record }, undefined)
}
