import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileCheckpoint, groupCheckpoint, readTopic } from 'kafka-otel/reader'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { createTopic, plainKafka, until, using } from '../support/broker.mjs'
import { scratchFolder, start } from '../support/programs.mjs'

test('a read whose broker dies gives up, and neither finishes nor moves its checkpoint', async (t) => {
  const cluster = await startKafka()
  t.after(cluster.stop)
  const kafka = plainKafka({ brokers: cluster.brokers })
  const topic = await createTopic({ kafka })
  await using(kafka.producer(), async (producer) => {
    // Too large to share a fetch.
    for (const letter of 'ab') await producer.send({ topic, messages: [{ value: letter.repeat(700_000) }] })
  })

  const file = join(scratchFolder(), 'checkpoint.json')
  const eachMessage = t.mock.fn(cluster.stop)
  await assert.rejects(
    readTopic(kafka, { topic, eachMessage, finish: assert.fail, checkpoint: fileCheckpoint(file), timeoutMs: 3000 }),
    {
      name: 'ReadTimeoutError',
      message: /Could not fetch partition 0 at offset 1/,
    },
  )
  assert.deepEqual([eachMessage.mock.callCount(), existsSync(file)], [1, false])
})

test('a group checkpoint waits for a broker that is frozen for longer than the request timeout', async (t) => {
  const { brokers, nodes, stop } = await startKafka()
  t.after(stop)
  const kafka = plainKafka({ brokers, requestTimeout: 1000 })
  const topic = await createTopic({ kafka: plainKafka({ brokers }) })
  await using(plainKafka({ brokers }).producer(), (producer) => producer.send({ topic, messages: [{ value: 'a' }] }))
  async function finish() {
    nodes[0].tell('SIGSTOP')
    setTimeout(nodes[0].tell, 4000, 'SIGCONT')
    await new Promise((resolve) => setTimeout(resolve, 200))
  }
  const options = { topic, eachMessage() {}, checkpoint: groupCheckpoint('job') }
  assert.deepEqual(
    [(await readTopic(kafka, { ...options, finish })).records, (await readTopic(kafka, options)).records],
    [1, 0],
  )
})

test('read --follow outlasts a restart of the broker', async (t) => {
  const { brokers, nodes, stop } = await startKafka()
  t.after(stop)
  const kafka = plainKafka({ brokers })
  const topic = await createTopic({ kafka })
  const send = (value) => using(kafka.producer(), (producer) => producer.send({ topic, messages: [{ value }] }))
  await send('before')
  const program = start(process.execPath, ['dist/cli/main.js', 'read', topic, '--follow', '--brokers', brokers.join()])
  t.after(() => program.child.kill('SIGKILL'))
  await until(() => program.stdout.includes('before'), 'the first record')
  nodes[0].tell('restart')
  await until(() => program.stderr.includes('waiting for Kafka'), 'the notice')
  await until(
    () =>
      send('after').then(
        () => true,
        () => false,
      ),
    'the broker',
    120_000,
  )
  await until(() => program.stdout.includes('after') || program.child.exitCode !== null, 'the second record')
  program.child.kill('SIGINT')
  const { code, stdout, stderr } = await program.done
  assert.deepEqual([code, [...new Set(stdout.match(/(?<="value":")\w+/g))]], [0, ['before', 'after']], stderr)
})
