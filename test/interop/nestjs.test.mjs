import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { consume, createTopic, plainKafka, produce } from '../support/broker.mjs'
import { chainOf, runProgram } from '../support/examples.mjs'
import { succeed } from '../support/programs.mjs'
import { workingCopy } from './support.mjs'

const PLAIN_TRANSPORT =
  "export { ClientKafka as TracedClient, ServerKafka as TracedServer } from '@nestjs/microservices'"

for (const preload of [undefined, 'kafka-otel/register'])
  test(`NestJS, ${preload ? 'with its own transport under the preload' : 'with the traced transport'}: controllers run in the record's span, and a reply stays in its request's trace`, async () => {
    const cwd = workingCopy(join(root, 'examples/nestjs'))
    if (preload) writeFileSync(join(cwd, 'traced-transport.mts'), PLAIN_TRANSPORT)
    const flags = ['--strict', '--skipLibCheck', '--module', 'node16', '--target', 'es2022']
    const decorators = ['--experimentalDecorators', '--emitDecoratorMetadata']
    await succeed(join(root, 'node_modules/.bin/tsc'), [...flags, ...decorators, 'main.mts'], { cwd })
    const [orders, quotes] = await Promise.all([createTopic(), createTopic()])
    const replies = await createTopic({ topic: `${quotes}.reply` })

    const printed = ['order 1 at offset 0, context valid', 'quoted 6', 'nothing to quote']
    const { spans } = await runProgram(join(cwd, 'main.mjs'), [orders, quotes], { printed, preload })
    const find = (wanted) => spans.find(({ name }) => name === wanted)
    assert.deepEqual(chainOf(spans, find('POST /orders').spanId), [`send ${orders}`, `process ${orders}`])
    assert.equal(find(`process ${orders}`).attributes['order.id'], '1')
    assert.deepEqual(chainOf(spans, find('GET /quote').spanId), [
      `send ${quotes}`,
      `process ${quotes}`,
      `send ${replies}`,
      `process ${replies}`,
    ])
    const failed = spans.filter(({ status }) => status?.code === 2)
    assert.deepEqual(
      failed.map(({ name, traceId }) => [name, traceId]),
      [[`process ${quotes}`, find('GET /no-quote').traceId]],
    )
    assert.match(failed[0].status.message, /nothing to quote/)
  })

const CALLER = `
  import 'reflect-metadata'
  import { ClientKafka } from '@nestjs/microservices'
  import { trace } from '@opentelemetry/api'
  import { lastValueFrom, mergeMap } from 'rxjs'
  const [quotes, orders] = process.argv.slice(2)
  const client = new ClientKafka({
    client: { brokers: process.env.KAFKA_BROKERS.split(',') },
    consumer: { groupId: quotes, maxWaitTimeInMs: 200 },
    subscribe: { fromBeginning: true },
  })
  client.subscribeToResponseOf(quotes)
  await client.connect()
  const order = () => lastValueFrom(client.send(quotes, {}).pipe(mergeMap((quote) => client.emit(orders, quote))))
  const request = (name) => trace.getTracer('shop').startActiveSpan(name, (span) => order().finally(() => span.end()))
  await Promise.all(['first', 'second'].map(request))
  await client.close()`

test("NestJS: what follows the reply of an untraced peer stays in its caller's trace", async () => {
  const file = join(workingCopy(join(root, 'examples/nestjs')), 'caller.mjs')
  writeFileSync(file, CALLER)
  const [quotes, orders] = await Promise.all([createTopic(), createTopic()])
  const replies = await createTopic({ topic: `${quotes}.reply` })
  let answered = 0
  async function eachMessage({ message }) {
    const headers = { kafka_correlationId: message.headers.kafka_correlationId, 'kafka_nest-is-disposed': '1' }
    await produce(replies, [{ value: '{"price":6}', headers }])
    answered++
  }
  const [{ spans }] = await Promise.all([
    runProgram(file, [quotes, orders], { preload: 'kafka-otel/register' }),
    consume(plainKafka(), quotes, { eachMessage }, () => answered === 2),
  ])
  for (const request of ['first', 'second']) {
    const chain = chainOf(spans, spans.find(({ name }) => name === request).spanId)
    assert.deepEqual(chain, [`send ${quotes}`, `process ${replies}`, `send ${orders}`])
  }
})
