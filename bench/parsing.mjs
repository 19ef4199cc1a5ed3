import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
import { extractContext, withRecordSpan } from 'kafka-otel'
import { json } from 'kafka-otel/decoders'
import { median, table } from './contender.mjs'
import { incoming, outgoing } from './workload.mjs'

/** Microseconds per call for each task, the tasks taking turns. */
function time(tasks, calls) {
  const rounds = Array.from({ length: 31 }, () =>
    tasks.map((task) => {
      const started = performance.now()
      for (let n = 0; n < calls; n++) task()
      return (1000 * (performance.now() - started)) / calls
    }),
  )
  return tasks.map((_, index) => median(rounds.map((round) => round[index])).toFixed(2))
}

export async function parsing() {
  const { traceparent } = outgoing(0, true).headers
  const junkRow = table('µs to read the headers', 'Small', 'Large')
  for (const [name, headersOf, sizes] of [
    ['A traceparent of 1 KiB, of 1 MiB', (size) => ({ traceparent: Buffer.alloc(size, 'a') }), [2 ** 10, 2 ** 20]],
    [
      'A tracestate of 64 KiB, of 1 MiB',
      (size) => ({ traceparent, tracestate: Buffer.alloc(size, 'a') }),
      [2 ** 16, 2 ** 20],
    ],
    ['2 traceparents, 10,000', (size) => ({ traceparent: Array(size).fill(Buffer.from(traceparent)) }), [2, 10_000]],
  ]) {
    junkRow(
      name,
      ...time(
        sizes.map(headersOf).map((headers) => () => extractContext(headers)),
        2000,
      ),
    )
  }

  new NodeTracerProvider().register()
  const record = { topic: 'orders', partition: 0, message: incoming(1, true) }
  const spanWith = (options) => () => withRecordSpan(record, () => {}, options())
  table(
    'µs a call',
    'No options',
    'One option',
    'A new hook each call',
  )(
    '`withRecordSpan`',
    ...time([() => undefined, () => ({ maxLinks: 64 }), () => ({ shouldInject: () => true })].map(spanWith), 5000),
  )

  const decode = json()
  const order = (n) => ({ id: n, name: 'Éomer of Rohan', price: n / 7, tags: ['a', 'b'], time: 1658600952446 })
  const jsonRow = table('µs to decode JSON', '`JSON.parse(bytes.toString())`', '`json()`')
  for (const [name, text, calls] of [
    ['One small event', outgoing(1).value, 5000],
    ['100 orders', JSON.stringify(Array.from({ length: 100 }, (_, n) => order(n))), 100],
    ['One event with a 64-bit id', outgoing('9007199254740993').value, 5000],
  ]) {
    const bytes = Buffer.from(text)
    jsonRow(`${name}, ${bytes.length} bytes`, ...time([() => JSON.parse(bytes.toString()), () => decode(bytes)], calls))
  }
}
