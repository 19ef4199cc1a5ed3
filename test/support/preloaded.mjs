import assert from 'node:assert/strict'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { createTopic, readRaw, until } from './broker.mjs'
import { chainOf } from './examples.mjs'
import { start } from './programs.mjs'

export const IMPORT = ['--import', 'kafka-otel/register']

/** Runs one of the relays of `apps/`. No span leaves on a timer, so each that arrives was flushed. */
export async function runRelay(args, { env, cwd, signal, onBody } = {}) {
  const [FROM, TO, receiver] = await Promise.all([createTopic(), createTopic(), startReceiver({ onBody })])
  const telemetry = {
    OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint,
    OTEL_BSP_SCHEDULE_DELAY: '600000',
    OTEL_NODE_RESOURCE_DETECTORS: 'env',
  }
  const quiet = { NODE_NO_WARNINGS: '1', KAFKAJS_NO_PARTITIONER_WARNING: '1' }
  const program = start(process.execPath, args, {
    env: { FROM, TO, ...telemetry, ...quiet, ...env },
    timeout: 60_000,
    killSignal: 'SIGKILL',
    ...(cwd && { cwd }),
  })
  if (signal) {
    await until(() => program.stdout.includes('waiting') || program.child.exitCode !== null, 'the relay')
    program.child.kill(signal)
  }
  const result = await program.done
  await receiver.stop()
  return { ...result, signal: program.child.signalCode, FROM, TO, bodies: receiver.bodies, spans: receiver.spans() }
}

/** One span for each of the relay's three operations, in one trace, and one traceparent on what it sent. */
export async function assertTracedOnce({ spans, FROM, TO, stderr }) {
  assert.deepEqual(chainOf(spans, undefined), [`send ${FROM}`, `process ${FROM}`, `send ${TO}`], stderr)
  assert.deepEqual(
    spans.map(({ scope }) => scope),
    Array(3).fill('kafka-otel'),
  )
  const { traceId, spanId } = spans.find(({ name }) => name === `send ${TO}`)
  assert.deepEqual((await readRaw(TO, 1))[0].headers, { traceparent: Buffer.from(`00-${traceId}-${spanId}-01`) })
}
