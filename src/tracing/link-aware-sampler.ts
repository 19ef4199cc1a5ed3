import { isSpanContextValid, SamplingDecision } from '@opentelemetry/api'
import type { Attributes, Link, Sampler } from '@opentelemetry/api'
import { trace } from '../support/otel-api'
import { check, withMethods } from '../support/validate'
import { SAMPLED_FLAG } from './headers/traceparent'
import { RENAMED } from './attribute-names'

const KEEP = { decision: SamplingDecision.RECORD_AND_SAMPLED }

/** Keeps a span that has no parent when it links to a sampled span of a producer. Otherwise it asks `fallback`. */
export function linkAwareSampler(fallback: Sampler): Sampler {
  check('fallback', fallback, withMethods('shouldSample'))
  return {
    shouldSample(context, traceId, name, kind, attributes, links) {
      const parent = trace.getSpanContext(context)
      const isRoot = parent === undefined || !isSpanContextValid(parent)
      const follows = isRoot && links.some((link) => link.context.isRemote && isSampled(link))
      const result = follows ? KEEP : fallback.shouldSample(context, traceId, name, kind, attributes, links)
      // The SDK gives the span this very list. A link to a span that was not stored would lead nowhere.
      if (isKafka(attributes) && !links.every(isSampled)) links.splice(0, links.length, ...links.filter(isSampled))
      return result
    },
    toString: () => `LinkAwareSampler{${String(fallback)}}`,
  }
}

function isSampled({ context }: Link): boolean {
  return (context.traceFlags & SAMPLED_FLAG) !== 0
}

function isKafka(attributes: Attributes): boolean {
  return RENAMED.both.system.some((name) => attributes[name] === 'kafka')
}
