import assert from 'node:assert/strict'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { until } from './broker.mjs'
import { start } from './programs.mjs'

export const runExample = (name, args, options) => runProgram(`examples/${name}.mts`, args, options)

/** Runs a program, stopping it once it has printed all of `printed`. Gives its output and the spans it exported. */
export async function runProgram(file, args, { printed = [], preload = './examples/tracing.mts' } = {}) {
  const receiver = await startReceiver()
  const imports = ['--import', 'tsx', ...(preload ? ['--import', preload] : [])]
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint }
  const program = start(process.execPath, [...imports, file, ...args], { env })
  try {
    if (printed.length > 0) {
      await until(
        () => program.child.exitCode !== null || printed.every((text) => program.stdout.includes(text)),
        printed,
      )
      program.child.kill('SIGTERM')
    }
    const { code, stdout, stderr } = await program.done
    assert.equal(code, 0, stderr)
    for (const text of printed) assert.ok(stdout.includes(text), stdout)
    return { stdout, spans: receiver.spans() }
  } finally {
    program.child.kill('SIGKILL')
    await receiver.stop()
  }
}

/** The names of one trace's spans, each under its parent, from the span with the id `from`. */
export function chainOf(spans, from) {
  return spans
    .filter((span) => span.parentSpanId === from)
    .flatMap((span) => [span.name, ...chainOf(spans, span.spanId)])
}
