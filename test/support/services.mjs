// Small services in processes of their own, each with an OTLP receiver.
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { inline, start } from './programs.mjs'

/**
 * Runs a service that calls `startTracing`, handles `records` without a turn of the event loop, and shuts down.
 * `options` is source text, or a function from the receiver to source text.
 */
export async function runService(t, { options = '{}', env, records = 1, before = '', body, ending, down, onBody }) {
  const receiver = await startReceiver({ onBody })
  if (down) await receiver.stop()
  else t.after(receiver.stop)
  const source = `
    import { batchOf, deliver, deliverBatch, fakeProducer, record, traceparent } from './test/support/fakes.mjs'
    import { traceProducer } from 'kafka-otel'
    import { startTracing } from 'kafka-otel/node'
    ${before}
    const tracing = startTracing(${typeof options === 'function' ? options(receiver) : options})
    ${body ?? `for (let n = 0; n < ${records}; n++) deliver(record({}), () => {})`}
    ;${ending ?? 'await Promise.all([tracing.shutdown(), tracing.shutdown()])'}`
  const moreEnv = typeof env === 'function' ? env(receiver) : env
  const program = start(...inline(source), {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, ...moreEnv },
    timeout: 120_000,
  })
  const { code, stdout, stderr } = await program.done
  if (code !== 0) throw new Error(`the service ended with ${code}: ${stderr}`)
  const { bodies, metricBodies } = receiver
  return {
    bodies,
    metricBodies,
    stdout,
    warnings: stderr.split('\n').filter(Boolean),
    get spans() {
      return receiver.spans()
    },
  }
}

/** The last count that a service gave of the spans that it lost to the cause that `pattern` matches. */
export function lossIn(warnings, pattern) {
  return Number(/(\d+) spans? dropped/.exec(warnings.findLast((line) => pattern.test(line)))?.[1] ?? 0)
}
