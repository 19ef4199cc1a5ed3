// What the command says of groups that it cannot fully see.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import kafkajs from 'kafkajs'
import { kafkaClassPath, QUICK_JVM, startKafka } from '../../scripts/services/kafka.mjs'
import { createTopic, plainKafka, produce, setOffsets, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { start } from '../support/programs.mjs'

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs
const { brokers, stop } = await startKafka({
  properties: {
    'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
    'allow.everyone.if.no.acl.found': true,
  },
})
after(stop)
process.env.KAFKA_BROKERS = brokers.join()
const records = [1, 2, 3].map(() => ({ value: 'v', headers: { traceparent: TRACEPARENT } }))
const look = (...groups) => reports(['group', ...groups, '--watch', '0s'])

/** Once a resource has an ACL, whatever it does not name is denied. */
function allowOnly(type, resourceName, operation) {
  const acl = {
    resourceType: AclResourceTypes[type],
    resourceName,
    resourcePatternType: ResourcePatternTypes.LITERAL,
    principal: 'User:ANONYMOUS',
    host: '*',
    operation: AclOperationTypes[operation],
    permissionType: AclPermissionTypes.ALLOW,
  }
  return using(plainKafka().admin(), (admin) => admin.createAcls({ acl: [acl] }))
}

test('a live share group has its real state, and may read any topic', async (t) => {
  const [topic, letters] = await Promise.all([createTopic(), createTopic()])
  await produce(topic, records)
  await produce(letters, [{ value: 'v', headers: { 'dlq.topic': topic } }])
  const java = [...QUICK_JVM, '-cp', await kafkaClassPath(), 'test/support/Share.java']
  const member = start('java', [...java, brokers.join(), 'sharing', topic])
  t.after(() => member.child.kill('SIGKILL'))
  const { code, report, stderr } = await until(async () => {
    const result = await look('sharing')
    return result.report?.state === 'Stable' && result
  }, 'the share group')
  assert.deepEqual([code, report.members, report.complete], [1, null, false])
  assert.match(stderr, /it has the share protocol/)
  const [trace, replay] = await Promise.all([reports(['trace', TRACE_ID, topic]), reports(['replay', letters])])
  assert.deepEqual(
    [trace.report.records[0].unknownGroups, trace.report.complete, replay.report.destinations[0].unknownGroups],
    [['sharing'], false, ['sharing']],
  )
})

test('a missing right is named, and the offsets still give the lag', async () => {
  const topic = await createTopic()
  await produce(topic, records)
  await Promise.all([setOffsets('behind', topic, 1), setOffsets('done', topic, 3), setOffsets('secret', topic, 3)])
  await allowOnly('TOPIC', topic, 'DESCRIBE')
  await allowOnly('GROUP', 'secret', 'DESCRIBE_CONFIGS')
  await allowOnly('CLUSTER', 'kafka-cluster', 'CLUSTER_ACTION')
  await until(async () => /Describe on the cluster/.test((await look('d*')).stderr), 'the ACLs')
  const [behind, done, secret] = await Promise.all([look('behind'), look('done'), look('secret')])
  assert.deepEqual([behind.report.partitions[0].lag, behind.report.complete], [2, false])
  assert.match(behind.stderr, /Read on the topic/)
  assert.deepEqual([done.code, done.report.partitions[0].verdict, done.stderr], [0, 'caught-up', ''])
  assert.deepEqual([secret.code, secret.report.members, secret.report.complete], [1, null, false])
  assert.match(secret.stderr, /Describe on the group/)
})
