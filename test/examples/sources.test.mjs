import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { createTopic, produce } from '../support/broker.mjs'
import { runExample } from '../support/examples.mjs'
import { inline, scratchFolder, succeed } from '../support/programs.mjs'

async function outputOf(source) {
  const [node, args] = inline(source)
  return (await succeed(node, ['--import', 'tsx', ...args])).stdout
}

test('lambda', async () => {
  const event = { records: { 'orders-0': [{ topic: 'orders', partition: 0, offset: 15, value: btoa('{"id":1}') }] } }
  const source = `import { handler } from './examples/lambda.mts'; await handler(${JSON.stringify(event)})`
  assert.equal(await outputOf(source), 'order 1 at offset 15\n')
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
