import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { TracerProvider } from '@opentelemetry/sdk-trace'
import { traceProducer } from 'kafka-otel'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { createTopic, plainKafka, until, using } from '../support/broker.mjs'
import { scratchFolder, start } from '../support/programs.mjs'

const RECORDS = 100_000
const SHARE = 15_000
const PER_SEND = 200
const PARTITIONS = 6

/** For each hop, each record id with every trace id that it was handled in. */
function readLogs(folder) {
  const hops = { 1: new Map(), 2: new Map() }
  for (const file of readdirSync(folder)) {
    for (const line of readFileSync(join(folder, file), 'latin1').split('\n').slice(0, -1)) {
      const [hop, id, traceId] = line.split(' ')
      hops[hop].set(id, [...(hops[hop].get(id) ?? []), traceId])
    }
  }
  return hops
}

test('100,000 records keep their traces over two hops while brokers, consumers and the collector fail', async (t) => {
  const properties = { 'broker.session.timeout.ms': 3000, 'broker.heartbeat.interval.ms': 500 }
  const cluster = await startKafka({ size: 3, properties })
  t.after(cluster.stop)
  const retry = { retries: 30, initialRetryTime: 100, maxRetryTime: 1000 }
  const kafka = plainKafka({ brokers: cluster.brokers, retry })
  const topics = await Promise.all([1, 2].map(() => createTopic({ partitions: PARTITIONS, kafka })))

  let exports = 0
  const onBody = () => exports++
  let receiver = await startReceiver({ onBody })
  t.after(() => receiver?.stop())
  const { port, endpoint } = receiver

  const logs = scratchFolder()
  const members = []
  const env = {
    KAFKA_BROKERS: cluster.brokers.join(),
    OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
    OTEL_EXPORTER_OTLP_TIMEOUT: '2000',
  }
  const addMember = () =>
    members.push(
      start(process.execPath, ['test/faults/member.mjs', ...topics, join(logs, `${members.length}`)], { env }),
    )
  t.after(() => members.forEach(({ child }) => child.kill('SIGKILL')))
  for (let n = 0; n < 3; n++) addMember()
  await until(() => members.every(({ stdout }) => stdout.includes('joined')), 'the members to join', 120_000)

  const handled = (count) =>
    until(() => sleep(500).then(() => readLogs(logs)[2].size >= count), `${count} records`, 240_000)
  const logged = (member) => statSync(join(logs, `${member}`)).size

  // Each strikes in the middle of its own share of the records, once the member that it watches is at work on them.
  const faults = [
    { watch: 1, strike: () => cluster.nodes[0].stop() },
    { watch: 0, strike: () => members[0].child.kill('SIGKILL') },
    { watch: 1, strike: addMember },
    { watch: 1, strike: () => receiver.stop().then(() => (receiver = undefined)) },
    { watch: 1, strike: restoreReceiver },
  ]
  async function restoreReceiver() {
    await until(() => members.some(({ stderr }) => stderr.includes('cannot export')), 'the outage to be reported')
    exports = 0
    receiver = await startReceiver({ port, onBody })
  }

  const given = new Map()
  const onEnd = (span) => given.set(span.attributes.id, span.spanContext().traceId)
  const tracerProvider = new TracerProvider({ spanProcessors: [{ onStart() {}, onEnd }] })
  const attributes = ({ message }) => ({ id: message?.value })
  await using(traceProducer(kafka.producer({ retry }), { tracerProvider, attributes }), async (producer) => {
    let sent = 0
    async function sendUpTo(end) {
      for (; sent < end; sent += PER_SEND) {
        const partition = (sent / PER_SEND) % PARTITIONS
        const messages = Array.from({ length: PER_SEND }, (_, index) => ({ partition, value: String(sent + index) }))
        await producer.send({ topic: topics[0], messages })
      }
    }
    await sendUpTo(SHARE)
    for (const { watch, strike } of faults) {
      await handled(sent)
      const before = logged(watch)
      await Promise.all([sendUpTo(sent + SHARE), until(() => logged(watch) > before, 'a member to work').then(strike)])
    }
    await sendUpTo(RECORDS)
  })
  given.delete(undefined)
  assert.deepEqual([given.size, new Set(given.values()).size], [RECORDS, RECORDS])
  await handled(RECORDS)

  await until(() => members[3].stdout.includes('joined'), 'the added member to join')
  const survivors = members.slice(1)
  for (const { child } of survivors) child.kill('SIGTERM')
  for (const { stdout, stderr } of await Promise.all(survivors.map(({ done }) => done))) {
    assert.match(stdout, /"started"/, stderr)
    const { started, ended } = JSON.parse(stdout.trim().split('\n').at(-1))
    assert.ok(started > 0)
    assert.equal(ended, started)
  }
  for (const [hop, seen] of Object.entries(readLogs(logs))) {
    const strays = [...seen].filter(([id, traceIds]) => traceIds.some((traceId) => traceId !== given.get(id)))
    assert.deepEqual([seen.size, strays.slice(0, 5)], [RECORDS, []])
    t.diagnostic(
      `hop ${hop}: ${[...seen.values()].flat().length} deliveries of ${seen.size} records, none in another's trace`,
    )
  }
  assert.ok(exports > 0, 'spans are exported again after the outage')
})
