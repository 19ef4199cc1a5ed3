import { randomBytes } from 'node:crypto'
import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Kafka, logLevel } from 'kafkajs'
import { freePorts, LOOPBACK, startServer } from './server.mjs'
import { mavenJars, quietly, requireJava } from './tools.mjs'

process.env.KAFKAJS_NO_PARTITIONER_WARNING = '1'

export const KAFKA_VERSION = '4.4.0'

export const QUICK_JVM = [
  '-XX:TieredStopAtLevel=1',
  '-XX:+UseSerialGC',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
]

/** A class path with the broker, Java's client and its codecs. */
export async function kafkaClassPath() {
  requireJava()
  const artifacts = [`org.apache.kafka:kafka_2.13:${KAFKA_VERSION}`, 'org.slf4j:slf4j-simple:1.7.36']
  return join(await mavenJars('Kafka', artifacts), '*')
}

/** The cluster in KAFKA_BROKERS, or else an embedded broker. */
export async function kafkaFromEnvironment() {
  const brokers = process.env.KAFKA_BROKERS?.split(/[\s,]+/).filter(Boolean) ?? []
  return brokers.length > 0 ? { brokers, stop: async () => {} } : startKafka()
}

/**
 * Starts Apache Kafka in KRaft mode, on loopback and free ports.
 * `listener` is one more entry for `listeners`; `format` holds more arguments for the storage tool.
 */
export async function startKafka({ size = 1, properties = {}, listener, format = [] } = {}) {
  const java = ['-Xmx512m', ...QUICK_JVM, '-cp', await kafkaClassPath()]
  const ports = await freePorts(2 * size)
  const brokers = ports.slice(0, size).map((port) => `${LOOPBACK}:${port}`)
  const controllers = ports.slice(size).map((port) => `${LOOPBACK}:${port}`)
  // A leading dash would read as an option.
  const clusterId = randomBytes(16).toString('base64url').replace(/^-/, 'A')

  const nodes = await Promise.all(
    brokers.map(async (address, index) => {
      const folder = mkdtempSync(join(tmpdir(), 'kafka-otel-broker-'))
      const file = join(folder, 'server.properties')
      const config = {
        ...sharedProperties(controllers),
        'node.id': index + 1,
        // Tests write records with old timestamps, which the first retention check would delete under them.
        'log.retention.ms': -1,
        listeners: [`PLAINTEXT://${address}`, `CONTROLLER://${controllers[index]}`, listener].filter(Boolean),
        'log.dirs': join(folder, 'log').replaceAll('\\', '/'),
        ...properties,
      }
      const lines = Object.entries(config).map(([key, value]) => `${key}=${value}\n`)
      writeFileSync(file, lines.join(''))
      await quietly('java', [...java, 'kafka.tools.StorageTool', 'format', '-t', clusterId, '-c', file, ...format])
      return startServer('Kafka', folder, 'java', [...java, 'kafka.Kafka', file])
    }),
  )

  const kafka = new Kafka({ brokers, logLevel: logLevel.NOTHING, retry: { retries: 0 } })
  await nodes[0].waitUntil(() => isServing(kafka, size))
  await nodes[0].waitUntil(() => coordinatorsAnswer(kafka))
  return { brokers, nodes, stop: () => Promise.all(nodes.map((node) => node.stop())) }
}

function sharedProperties(controllers) {
  const copies = controllers.length
  const inSync = Math.min(copies, 2)
  return {
    'process.roles': 'broker,controller',
    'controller.quorum.voters': controllers.map((address, index) => `${index + 1}@${address}`),
    'controller.listener.names': 'CONTROLLER',
    'default.replication.factor': copies,
    'min.insync.replicas': inSync,
    'offsets.topic.replication.factor': copies,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': copies,
    'transaction.state.log.min.isr': inSync,
    'transaction.state.log.num.partitions': 1,
    'share.coordinator.state.topic.replication.factor': copies,
    'share.coordinator.state.topic.min.isr': inSync,
    'group.initial.rebalance.delay.ms': 0,
    'log.cleaner.backoff.ms': 200,
    'log.cleaner.dedupe.buffer.size': 8_000_000,
  }
}

/** Runs `task` with the client connected. */
export async function using(client, task) {
  try {
    await client.connect()
    return await task(client)
  } finally {
    await client.disconnect()
  }
}

function isServing(kafka, size) {
  return using(kafka.admin(), async (admin) => (await admin.describeCluster()).brokers.length === size)
}

/** The first use of a group or a transaction fails until its coordinator has loaded. */
async function coordinatorsAnswer(kafka) {
  await using(kafka.admin(), async (admin) => {
    await admin.describeCluster()
    await admin.fetchOffsets({ groupId: 'warm-up' })
  })
  const producer = kafka.producer({ transactionalId: 'warm-up', retry: { retries: 1 } })
  await using(producer, () => producer.transaction())
  return true
}
