import assert from 'node:assert/strict'
import { test } from 'node:test'
import { eachEvent, traceKafka } from 'kafka-otel'
import { mavenJars } from '../../scripts/services/tools.mjs'
import { brokers, consume, createTopic, plainKafka, using } from '../support/broker.mjs'
import { produceWithJava } from '../support/java.mjs'
import { idOf, inSpan, only, parentOf, traceOf } from '../support/recorder.mjs'
import { allJars, base64, inLogOrder, javaProgram, jsonLines } from './support.mjs'

const MODULES = ['clients', 'table-api-java-bridge', 'table-planner-loader', 'table-runtime', 'connector-base']
const ARTIFACTS = [...MODULES.map((name) => `flink-${name}:2.2.1`), 'flink-sql-connector-kafka:5.0.0-2.2']
const jars = await mavenJars(
  'Flink',
  ARTIFACTS.map((artifact) => `org.apache.flink:${artifact}`),
)
const flink = await javaProgram('FlinkSql', allJars(jars))

const table = (name, topics) => `CREATE TABLE ${name} (
  \`value\` BYTES,
  \`topic\` STRING METADATA VIRTUAL,
  \`partition\` INT METADATA VIRTUAL,
  \`offset\` BIGINT METADATA VIRTUAL,
  \`timestampType\` STRING METADATA FROM 'timestamp-type' VIRTUAL,
  \`leaderEpoch\` INT METADATA FROM 'leader-epoch' VIRTUAL,
  \`headers\` MAP<STRING, BYTES> METADATA,
  \`timestamp\` TIMESTAMP_LTZ(3) METADATA
) WITH (
  'connector' = 'kafka', 'topic' = '${topics}', 'properties.bootstrap.servers' = '${brokers()}', 'format' = 'raw',
  'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset'
)`

async function eventsOf(topic, count) {
  const events = []
  const eachMessage = eachEvent((event) => events.push(event))
  await consume(traceKafka(plainKafka()), topic, { eachMessage }, () => events.length >= count)
  return events
}

test("metadata and last header values equal Flink's columns", async () => {
  const types = ['CreateTime', 'LogAppendTime']
  const topics = await Promise.all(
    types.map((type) => createTopic({ partitions: 2, config: { 'message.timestamp.type': type } })),
  )
  await produceWithJava(...topics.map((topic) => ['headers', topic]))
  const rows = jsonLines(await flink([table('records', topics.join(';')), 'SELECT * FROM records']))

  for (const [index, topic] of topics.entries()) {
    const ours = (await eventsOf(topic, 5)).map(({ value, metadata, headers }) => ({
      ...metadata,
      offset: Number(metadata.offset),
      value: base64(value),
      headers: Object.fromEntries(headers.keys().map((name) => [name, base64(headers.last(name))])),
    }))
    assert.deepEqual(inLogOrder(ours), inLogOrder(rows.filter((row) => row.topic === topic)))
    assert.equal(ours[0].timestampType, types[index])
  }
})

test("a Flink job that copies headers and writes timestamp keeps our trace and sets our event's time", async () => {
  const [from, to] = await Promise.all([createTopic(), createTopic()])
  await using(traceKafka(plainKafka()).producer(), (producer) =>
    inSpan('request', () => producer.send({ topic: from, messages: [{ value: 'v' }] })),
  )
  const copy = 'INSERT INTO sink SELECT `value`, `headers`, TO_TIMESTAMP_LTZ(1658600952446, 3) FROM source'
  await flink([table('source', from), table('sink', to), copy])

  const [{ metadata, trace }] = await eventsOf(to, 1)
  assert.deepEqual([metadata.timestamp, trace.status], [1658600952446, 'valid'])
  const processed = only(`process ${to}`)
  assert.deepEqual([traceOf(processed), parentOf(processed)], [traceOf(only('request')), idOf(only(`send ${from}`))])
})
