// The first release, built from git history, in one process with this one.
import assert from 'node:assert/strict'
import { symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { test } from 'node:test'
import * as current from 'kafka-otel'
import { root } from '../../scripts/project.mjs'
import { fakeProducer, PARENT_ID, record, TRACEPARENT } from '../support/fakes.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'
import { idOf, only, parentOf, spans } from '../support/recorder.mjs'

const cwd = scratchFolder()
await succeed('git', ['archive', '--output', join(cwd, 'release.tar'), '9f71d16'])
await succeed('tar', ['xf', 'release.tar'], { cwd })
symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'), 'junction')
await succeed(join(root, 'node_modules/.bin/tsc'), ['--noCheck'], { cwd })
const first = createRequire(import.meta.url)(cwd)

for (const [name, inner, outer] of [
  ['this release around the first', first, current],
  ['the first release around this one', current, first],
]) {
  test(`${name}: a record is traced once, under the options of both`, async () => {
    const client = { producer: fakeProducer, consumer: () => ({ run: (config) => config }) }
    const kafka = outer.traceKafka(inner.traceKafka(client, { clientId: 'inner' }), { clusterId: 'outer' })
    const producer = inner.traceProducer(kafka.producer())
    const given = record({ traceparent: TRACEPARENT })
    async function forward() {
      assert.deepEqual([inner.activeRecord(), outer.activeRecord()], [given, given])
      await producer.send({ topic: 'out', messages: [given.message] })
    }
    await kafka
      .consumer({ groupId: 'g' })
      .run({ eachMessage: inner.eachEvent(forward) })
      .eachMessage(given)
    const { attributes } = only('process orders')
    assert.deepEqual(
      [spans.length, parentOf(only('process orders')), parentOf(only('send out'))],
      [2, PARENT_ID, idOf(only('process orders'))],
    )
    assert.deepEqual(
      ['messaging.client.id', 'messaging.kafka.cluster.id', 'messaging.consumer.group.name'].map(
        (key) => attributes[key],
      ),
      ['inner', 'outer', 'g'],
    )
  })
}
