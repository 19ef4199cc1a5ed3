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

/** Runs `source` under the preload. It has `handle(fn)`, `send()` and `sleep(ms)`. `signal` is sent once it prints "now". */
export async function runPreloaded(t, source, { env, signal, onBody, down, flags = [] } = {}) {
  const receiver = await startReceiver({ onBody })
  if (down) await receiver.stop()
  else t.after(receiver.stop)
  const [node, args] = inline(`
    import { setTimeout as sleep } from 'node:timers/promises'
    import { deliver, fakeProducer, record, traceparent } from './test/support/fakes.mjs'
    import { traceProducer } from 'kafka-otel'
    const handle = (handler = () => {}, headers = {}) => deliver(record(headers), handler)
    async function send() {
      const producer = traceProducer(fakeProducer())
      await producer.send({ topic: 'out', messages: [{ key: 'k', value: 'v' }] })
      await producer.disconnect()
    }
    ${source}`)
  const program = start(node, [...flags, '--import', 'kafka-otel/register', ...args], {
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint, ...env },
    timeout: 60_000,
    killSignal: 'SIGKILL',
  })
  if (signal) program.child.stdout.once('data', () => program.child.kill(signal))
  const result = await program.done
  const warnings = result.stderr.split('\n').filter((line) => line.startsWith('kafka-otel: '))
  return { ...result, warnings, signal: program.child.signalCode, spans: receiver.spans() }
}
