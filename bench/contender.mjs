// What every benchmark process shares: how a contender is switched on, and how it reports to its parent.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

// The official instrumentation records keys, so ours does the same work. Every worker inherits this.
process.env.KAFKA_OTEL_CAPTURE_KEY = 'true'

/** Call after the SDK is registered and before kafkajs is loaded. Gives kafkajs, and what to wrap a Kafka with. */
export function loadContender(name, options) {
  if (name === 'official') {
    const { KafkaJsInstrumentation } = require('@opentelemetry/instrumentation-kafkajs')
    new KafkaJsInstrumentation().enable()
  }
  const wrap = name === 'ours' ? (kafka) => require('kafka-otel').traceKafka(kafka, options) : (kafka) => kafka
  return { kafkajs: require('kafkajs'), wrap }
}

/** Starts a file of this folder in a process of its own. `next()` gives its next message. */
export function startWorker(file, args, options) {
  const child = fork(new URL(file, import.meta.url), args, options)
  const died = once(child, 'exit').then(([code]) => Promise.reject(new Error(`${file} ${args} exited with ${code}`)))
  died.catch(() => {})
  return { child, next: () => Promise.race([once(child, 'message').then(([message]) => message), died]) }
}

/** `ROWS` is a regular expression that picks the rows to measure. */
export const isChosen = (name) => new RegExp(process.env.ROWS ?? '').test(name)

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)]

/** Prints the head of a Markdown table, and gives the function that prints a row. */
export function table(...columns) {
  const row = (...cells) => console.log(`| ${cells.join(' | ')} |`)
  console.log()
  row(...columns)
  row(...columns.map(() => '---'))
  return row
}
