// Runs four services against a real Kafka, collects their spans, and draws the traces and the map.
import { execFileSync, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Kafka, logLevel } from 'kafkajs'
import { main, SetupError } from '../../scripts/project.mjs'
import { kafkaFromEnvironment } from '../../scripts/services/kafka.mjs'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { healthOf, healthVariables } from './health.mts'
import { exportToJaeger } from './jaeger.mts'
import { readEvents } from './read-events.mts'
import { waterfall } from './waterfall.mts'
import type { DemoSpan } from './waterfall.mts'

const MAX_WATERFALLS = 20
const TOPICS = ['input', 'output', 'archive', 'notices']
/** These know nothing of tracing, and each starts traces of its own. */
const PRELOADED = ['archiver', 'notifier']
const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url))

interface Service {
  ended(): Promise<void>
  hasHandled(records: number): Promise<void>
  stop(): Promise<void>
}

function startService(name: string, env: NodeJS.ProcessEnv, args: string[] = []): Service {
  const preload = PRELOADED.includes(name) ? 'kafka-otel/register' : new URL('../tracing.mts', import.meta.url).href
  const child = fork(beside(`${name}.mts`), args, {
    execArgv: ['--import', 'tsx', '--import', preload],
    env: { ...process.env, ...env, OTEL_SERVICE_NAME: name },
  })
  const exited = once(child, 'exit')
  const failure = new SetupError(`The ${name} service failed.`)
  let handled = -1
  let lastReport = Date.now()
  child.on('message', (count: number) => {
    if (count !== handled) lastReport = Date.now()
    handled = count
  })

  async function ended(): Promise<void> {
    if ((await exited)[0] !== 0) throw failure
  }
  async function hasHandled(records: number): Promise<void> {
    for (lastReport = Date.now(); handled < records; await sleep(20)) {
      if (child.exitCode !== null || Date.now() - lastReport > 60_000) throw failure
    }
  }
  return { ended, hasHandled, stop: () => (child.kill('SIGTERM'), ended()) }
}

async function createTopics(brokers: string[]): Promise<void> {
  const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING, retry: { retries: 2 } }).admin()
  try {
    await admin.connect()
    await admin.createTopics({ topics: TOPICS.map((topic) => ({ topic })), waitForLeaders: false })
  } catch (error) {
    throw new SetupError(`Cannot create the topics ${TOPICS.join(', ')} at ${brokers}: ${(error as Error).message}`)
  } finally {
    await admin.disconnect()
  }
}

await main(async () => {
  const [ownFile, ...more] = process.argv.slice(2)
  if (more.length > 0) throw new SetupError('Usage: npm run demo [-- events.jsonl]')
  const file = ownFile ?? beside('events.jsonl')
  const count = readEvents(file).length

  console.log(process.env.KAFKA_BROKERS ? `Using Kafka at ${process.env.KAFKA_BROKERS}` : 'Starting Apache Kafka...')
  const [kafka, receiver] = await Promise.all([kafkaFromEnvironment(), startReceiver()])
  await createTopics(kafka.brokers)
  const env = {
    KAFKA_BROKERS: kafka.brokers.join(),
    KAFKA_OTEL_LINEAGE: 'true',
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${receiver.endpoint}/v1/traces`,
  }
  const names = ['enricher', 'archiver']
  const ports: number[] = await freePorts(names.length)
  const consumers = names.map((name, index) => startService(name, { ...env, ...healthVariables(ports[index]) }))
  consumers.push(startService('notifier', env))
  await Promise.all(consumers.map((service) => service.hasHandled(0)))
  const since = String(Date.now())

  console.log('\nEnriched events\n')
  await startService('source', env, ownFile ? [file] : [file, '--with-faults']).ended()
  await Promise.all(consumers.map((service) => service.hasHandled(count)))
  const health = await Promise.all(names.map((name, index) => healthOf(name, ports[index])))
  await Promise.all(consumers.map((service) => service.stop()))
  await receiver.stop()

  const spans: DemoSpan[] = receiver.spans()
  const roots = spans.filter((span) => !span.parentSpanId && !PRELOADED.includes(span.service))
  const shown = roots.sort((a, b) => a.start - b.start).slice(0, MAX_WATERFALLS)
  console.log(shown.length < roots.length ? `Traces (the first ${shown.length} of ${roots.length})\n` : 'Traces\n')
  for (const root of shown) console.log(`${waterfall(root, spans)}\n`)

  /** The command draws on a terminal, and prints JSON in a pipe. */
  function show(title: string, ...command: string[]): void {
    console.log(`${title}, from Kafka alone: kafka-otel ${command.join(' ')}\n`)
    const options = { env: { ...process.env, ...env }, stdio: ['ignore' as const, 1, 1] }
    execFileSync(process.execPath, [beside('../../dist/cli/main.js'), ...command], options)
  }
  show('The first trace again', 'trace', shown[0].traceId, 'input', 'output')
  console.log(`\nLag and pipeline age\n\n${health.join('\n')}\n`)
  console.log(
    await exportToJaeger(
      receiver.bodies,
      shown.map(({ traceId }) => traceId),
    ),
  )
  const page = join(mkdtempSync(join(tmpdir(), 'kafka-otel-demo-')), 'map.html')
  show('\nThe map', 'map', ...TOPICS, '--since', since, '--html', page)
  await kafka.stop()
  return 0
})
