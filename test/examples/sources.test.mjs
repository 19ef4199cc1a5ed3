import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { createTopic, produce } from '../support/broker.mjs'
import { runExample } from '../support/examples.mjs'
import { inline, scratchFolder, succeed } from '../support/programs.mjs'

async function outputOf(source, env) {
  const [node, args] = inline(source)
  return (await succeed(node, ['--import', 'tsx', ...args], { env })).stdout
}

test('lambda, whose spans leave with each of two invocations', async (t) => {
  const receiver = await startReceiver()
  t.after(receiver.stop)
  const eventAt = (offset) =>
    JSON.stringify({ records: { 'orders-0': [{ topic: 'orders', partition: 0, offset, value: btoa('{"id":1}') }] } })
  const source = `import { handler } from './examples/lambda.mts'; await handler(${eventAt(15)}); await handler(${eventAt(16)}); process.exit()`
  assert.equal(
    await outputOf(source, { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint }),
    'order 1 at offset 15\norder 1 at offset 16\n',
  )
  assert.deepEqual(
    [receiver.bodies.length, receiver.spans().map(({ attributes }) => attributes['messaging.kafka.offset'])],
    [2, [15, 16]],
  )
})

test('event-hubs', async () => {
  const source = `
    import { processEvents } from './examples/event-hubs.mts'
    import { receivedEvent } from './test/support/event-hubs.mjs'
    const event = receivedEvent({ key: Buffer.from('0000000000000190', 'hex'), body: '{"id":9007199254740993}' })
    await processEvents([event], { eventHubName: 'orders', partitionId: '0' })`
  assert.equal(await outputOf(source), 'customer 400 placed order 9007199254740993\n')
})

test('schema-registry, with the real client and a stand-in for the registry', async (t) => {
  const schema = JSON.stringify({
    type: 'record',
    name: 'Order',
    namespace: 'shop',
    fields: [{ name: 'id', type: 'int' }],
  })
  const registry = createServer(({ url }, response) =>
    response
      .writeHead(url === '/schemas/ids/7' ? 200 : 404, { 'content-type': 'application/json' })
      .end(JSON.stringify({ schema })),
  )
  await once(registry.listen(0, '127.0.0.1'), 'listening')
  t.after(() => registry.close())
  const topic = await createTopic()
  await produce(topic, [{ value: Buffer.from('000000000754', 'hex') }])
  const args = [topic, join(scratchFolder(), 'checkpoint.json'), `http://127.0.0.1:${registry.address().port}`]
  assert.equal((await runExample('schema-registry', args)).stdout, 'order 42\n1 new records\n')
  assert.equal((await runExample('schema-registry', args)).stdout, '0 new records\n')
})
