import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import kafkajs from 'kafkajs'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { createTopic, plainKafka, until, using } from '../support/broker.mjs'
import { reports } from '../support/command.mjs'
import { start } from '../support/programs.mjs'

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs
const { brokers, stop } = await startKafka({
  properties: {
    'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
    'allow.everyone.if.no.acl.found': true,
    'super.users': 'User:root',
  },
})
after(stop)
const env = { KAFKA_BROKERS: brokers.join() }
const kafka = plainKafka({ brokers })
const topics = () => Promise.all([createTopic({ kafka }), createTopic({ kafka })])
const send = (topic, messages) => using(kafka.producer(), (producer) => producer.send({ topic, messages }))
const letter = (source, type, value) => ({ value, headers: { 'dlq.topic': source, 'dlq.error.type': type } })

/** Runs the command with `hook` loaded first, which has kafkajs's Broker as `prototype`. */
function commandWith(hook, ...args) {
  const source = `
    import { createRequire } from 'node:module'
    const { prototype } = createRequire(process.cwd() + '/')('kafkajs/src/broker')
    ${hook}`
  const preload = `data:text/javascript,${encodeURIComponent(source)}`
  return start(process.execPath, ['--import', preload, 'dist/cli/main.js', ...args], { env })
}
const replayWith = (hook, ...args) => commandWith(hook, 'replay', ...args).done

test('dead-letters tells its kinds while the source is still being read', async () => {
  const [source, letters] = await topics()
  await Promise.all([send(source, [{ value: 'v' }]), send(letters, [letter(source, 'Declined', 'v')])])
  const slowSource = `
    const { fetch } = prototype
    prototype.fetch = async function (request) {
      if (request.topics[0].topic === '${source}') await new Promise((resolve) => setTimeout(resolve, 2500))
      return fetch.call(this, request)
    }`
  const run = commandWith(slowSource, 'dead-letters', letters)
  await until(() => /1 {2}Declined.*--no-replayed/s.test(run.stderr), 'the kinds', 10_000)
  assert.equal(run.stdout, '')
  assert.equal(JSON.parse((await run.done).stdout).kinds[0].replayed, 0)
})

test('a write whose answer is lost is tried again, and kept once', async () => {
  const [source, letters] = await topics()
  await send(letters, [letter(source, 'Error', 'a'), letter(source, 'Error', 'b')])
  const losesAnAnswer = `
    const { produce } = prototype
    prototype.produce = async function (request) {
      prototype.produce = produce
      await produce.call(this, request)
      console.error('lost')
      throw Object.assign(new Error('lost'), { retriable: true })
    }`
  const { code, stderr } = await replayWith(losesAnAnswer, letters, '--yes')
  assert.deepEqual([code, stderr, (await reports(['read', source], env)).lines.length], [0, 'lost\n', 2])
})

test('sending 450 small letters out of 400 MB takes about the memory of the dry run', async (t) => {
  const [source, letters] = await topics()
  const messages = [letter(source, 'Small', 'v'), letter(source, 'Large', Buffer.alloc(900_000))]
  await using(kafka.producer(), async (producer) => {
    for (let n = 0; n < 450; n++)
      await producer.send({ topic: letters, messages, compression: kafkajs.CompressionTypes.GZIP })
  })
  const tellsMemory = `process.on('exit', () => console.error(process.resourceUsage().maxRSS >> 10))`
  const megabytes = async (...more) =>
    Number((await replayWith(tellsMemory, letters, '--error', 'Small', ...more)).stderr)
  const [dry, wet] = [await megabytes(), await megabytes('--yes')]
  t.diagnostic(`${dry} MB dry, ${wet} MB sending`)
  assert.ok(wet < dry + 100)
})

test('where ACLs may hide groups, a letter is refused without --all-groups', async () => {
  const [source, letters] = await topics()
  await send(letters, [letter(source, 'Error', 'v')])
  const look = async () => (await reports(['replay', letters], env)).report
  assert.equal((await look()).refused, 0)
  const denial = (resourceType, resourceName, operation) => ({
    resourceType,
    resourceName,
    operation,
    resourcePatternType: ResourcePatternTypes.LITERAL,
    principal: 'User:ANONYMOUS',
    host: '*',
    permissionType: AclPermissionTypes.DENY,
  })
  const cluster = denial(AclResourceTypes.CLUSTER, 'kafka-cluster', AclOperationTypes.DESCRIBE)
  const acl = [
    denial(AclResourceTypes.GROUP, '*', AclOperationTypes.ALL),
    { ...cluster, operation: AclOperationTypes.ALL, permissionType: AclPermissionTypes.ALLOW },
    cluster,
  ]
  await using(kafka.admin(), (admin) => admin.createAcls({ acl }))
  await until(async () => (await look()).destinations[0].hiddenGroups, 'the ACLs', 10_000)
  const refused = await reports(['replay', letters, '--yes'], env)
  assert.deepEqual([refused.code, refused.report.sent], [1, 0])
  assert.match(refused.stderr, /Read on the group.*Describe on the cluster/s)
  assert.equal((await reports(['replay', letters, '--yes', '--all-groups'], env)).report.sent, 1)
})
