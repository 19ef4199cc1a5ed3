// Importing this registers an SDK, and fails any test that leaves a span open or ends one twice.
// It uses only packages that both SDK lines have.
import assert from 'node:assert/strict'
import { afterEach, beforeEach } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { context, diag, DiagLogLevel, propagation, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } from '@opentelemetry/core'
import { TracerProvider } from '@opentelemetry/sdk-trace'

const open = new Set()

/** Ended spans, in the order of their ends. */
export const spans = []
/** What has gone to `diag` as a warning or an error. A test that expects some takes them with `takeReports`. */
const reports = []

const processor = {
  onStart: (span) => open.add(span),
  onEnd(span) {
    open.delete(span)
    spans.push(span)
  },
  forceFlush: async () => {},
  shutdown: async () => {},
}

export const recordingProvider = (config) => new TracerProvider({ spanProcessors: [processor], ...config })

const report = (message) => reports.push(message)
diag.setLogger({ error: report, warn: report }, DiagLogLevel.WARN)
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
trace.setGlobalTracerProvider(recordingProvider())
propagation.setGlobalPropagator(
  new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()] }),
)

export const takeReports = () => reports.splice(0)
export const named = (name) => spans.filter((span) => span.name === name)
export const idOf = (span) => span.spanContext().spanId
export const traceOf = (span) => span.spanContext().traceId
export const parentOf = (span) => span.parentSpanContext?.spanId
export const linksOf = (span) => span.links.map((link) => link.context.spanId)
export const traceparentOf = (span) => `00-${traceOf(span)}-${idOf(span)}-01`

export function only(name) {
  assert.equal(named(name).length, 1, `one span named '${name}' among: ${spans.map((span) => span.name)}`)
  return named(name)[0]
}

/** Runs `task` under an application's span. */
export function inSpan(name, task) {
  return trace.getTracer('test').startActiveSpan(name, async (span) => {
    try {
      return await task(span)
    } finally {
      span.end()
    }
  })
}

export function assertAllEnded() {
  const names = [...open].map((span) => span.name)
  open.clear()
  assert.deepEqual(names, [], 'spans left open')
}

beforeEach(() => void (spans.length = 0))
afterEach(async () => {
  // This runs before a test's clients are closed, and one that commits by itself may be in the midst of that.
  const isCommitting = () => [...open].some(({ name }) => name.startsWith('commit'))
  for (let tries = 0; tries < 500 && isCommitting(); tries++) await sleep(10)
  const unexpected = takeReports()
  assertAllEnded()
  assert.deepEqual(unexpected, [], 'unexpected diag reports')
})
