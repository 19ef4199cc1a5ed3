import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { after, test } from 'node:test'
import kafkajs from 'kafkajs'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { createTopic, plainKafka, until, using } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { command, rows } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs

async function assertOneLine(args, env, pattern) {
  const { code, stderr } = await command(args, env)
  assert.deepEqual([code, stderr.split('\n').length], [2, 2], stderr)
  assert.match(stderr, pattern)
  assert.doesNotMatch(stderr, /-secret/)
}

test('a broker that refuses the connection, or never answers, gives one clear line', async (t) => {
  const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1')
  await once(silent, 'listening')
  t.after(() => silent.close())
  for (const port of [...(await freePorts(1)), silent.address().port]) {
    const config = join(scratchFolder(), 'client.properties')
    writeFileSync(config, 'socket.connection.setup.timeout.ms=500')
    await assertOneLine(
      ['doctor', 't', '--brokers', `127.0.0.1:${port}`, '--config', config],
      {},
      new RegExp(`cannot reach Kafka at 127.0.0.1:${port}`),
    )
  }
})

const folder = scratchFolder()
const at = (name) => join(folder, name)
const MODULES = 'org.apache.kafka.common.security'
const PASSWORD = 'test-secret'

/** A broker with a listener for logins, one for client certificates and one on IPv6, and with ACLs. */
async function startSecureKafka() {
  for (const name of ['broker', 'client']) {
    const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1']
    await succeed('openssl', [
      'req',
      '-x509',
      '-nodes',
      '-newkey',
      'rsa:2048',
      ...subject,
      '-keyout',
      at(`${name}.key`),
      '-out',
      at(`${name}.pem`),
    ])
    writeFileSync(at(`${name}.both`), ['key', 'pem'].map((part) => readFileSync(at(`${name}.${part}`))).join(''))
  }
  await succeed('openssl', [
    'pkcs12',
    '-export',
    '-in',
    at('client.both'),
    '-out',
    at('client.p12'),
    '-passout',
    'pass:store-secret',
  ])
  const ports = await freePorts(3)
  const [sasl, mutual, six] = [`127.0.0.1:${ports[0]}`, `127.0.0.1:${ports[1]}`, `[::1]:${ports[2]}`]
  const login = (mechanism, module) => ({
    [`listener.name.sasl_ssl.${mechanism}.sasl.jaas.config`]: `${MODULES}.${module};`,
  })
  const cluster = await startKafka({
    listener: `SASL_SSL://${sasl},SSL://${mutual},SIX://${six}`,
    format: ['256', '512'].flatMap((bits) => ['--add-scram', `SCRAM-SHA-${bits}=[name=test,password=${PASSWORD}]`]),
    properties: {
      'listener.security.protocol.map':
        'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,SIX:PLAINTEXT',
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.location': at('broker.both'),
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': at('client.pem'),
      'listener.name.ssl.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER',
      ...login('plain', `plain.PlainLoginModule required user_test="${PASSWORD}"`),
      ...login('scram-sha-256', 'scram.ScramLoginModule required'),
      ...login('scram-sha-512', 'scram.ScramLoginModule required'),
      ...login('oauthbearer', 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker"'),
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'allow.everyone.if.no.acl.found': true,
      'super.users': 'User:ANONYMOUS',
    },
  })
  return { ...cluster, sasl, mutual, six }
}

const cluster = await startSecureKafka()
after(cluster.stop)
const kafka = plainKafka({ brokers: cluster.brokers })

async function tracedTopic() {
  const name = await createTopic({ kafka })
  await using(kafka.producer(), (producer) =>
    producer.send({ topic: name, messages: [{ value: 'a', headers: { traceparent: TRACEPARENT } }] }),
  )
  return name
}

const topic = await tracedTopic()
const env = { KAFKA_BROKERS: cluster.sasl, KAFKA_USERNAME: 'test', KAFKA_PASSWORD: PASSWORD }
const ca = ['--tls-ca', at('broker.pem')]
const assertReads = async (flags, given = env) => assert.equal((await rows([topic, ...flags], given))[0].value, 'a')

function config(name, content) {
  writeFileSync(at(name), content)
  return ['--config', at(name)]
}

test('TLS with SASL PLAIN and SCRAM', IN_CI, async () => {
  for (const mechanism of ['plain', 'scram-sha-256', 'scram-sha-512']) {
    const flags = [...ca, '--sasl', mechanism]
    await assertReads(flags)
    await assertOneLine(
      ['doctor', topic, ...flags],
      { ...env, KAFKA_PASSWORD: 'wrong-secret' },
      /authentication failed.*KAFKA_PASSWORD/i,
    )
  }
  await assertOneLine(['doctor', topic, '--tls', '--sasl', 'plain'], env, /self.signed certificate/)
  await assertOneLine(['doctor', topic, ...ca], env, /--sasl/)
  await assertOneLine(['doctor', topic], env, /--tls/)
})

test('OAUTHBEARER, with a token from the environment or from a command', IN_CI, async () => {
  const now = Math.floor(Date.now() / 1000)
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  const token = `${part({ alg: 'none' })}.${part({ sub: 'test', iat: now, exp: now + 600 })}.`
  await assertReads([...ca, '--sasl', 'oauthbearer'], { ...env, KAFKA_OAUTH_TOKEN: token })
  await assertReads([...ca, '--oauth-command', `echo ${token}`])
  const msk = ['sasl.mechanism=AWS_MSK_IAM', 'sasl.client.callback.handler.class=software.amazon.msk.auth.iam.Handler']
  writeFileSync(at('msk.properties'), ['security.protocol=SASL_SSL', ...msk].join('\n'))
  await assertReads([...ca, '--config', at('msk.properties'), '--oauth-command', `echo ${token}`])
  await assertReads([...ca, '--config', at('msk.properties')], { ...env, KAFKA_OAUTH_TOKEN: token })
  await assertOneLine(
    ['doctor', topic, ...ca, '--oauth-command', 'echo my-secret; exit 3'],
    env,
    /--oauth-command ended with 3/,
  )
  await assertOneLine(['doctor', topic, ...ca, '--sasl', 'oauthbearer'], env, /KAFKA_OAUTH_TOKEN/)
})

test('a client certificate, and an IPv6 address', async () => {
  await assertReads(['-b', cluster.mutual, ...ca, '--tls-cert', at('client.pem'), '--tls-key', at('client.key')])
  await assertOneLine(['doctor', topic, '-b', cluster.mutual, ...ca], env, /cannot reach Kafka/)
  await assertReads(['-b', cluster.six])
})

test("--config takes Java's properties and kcat's file, as saved on any system, and flags win over it", async () => {
  const java = [
    '! a comment',
    `bootstrap.servers : ${cluster.sasl}`,
    'security.protocol=sasl_ssl  ',
    'sasl.mechanism SCRAM-SHA-256',
    `sasl.jaas.config=${MODULES}.scram.ScramLoginModule required \\`,
    `   username='test' password="test-\\u0073ecret";`,
    'ssl.truststore.type=PEM',
    `ssl.truststore.certificates=${readFileSync(at('broker.pem'), 'utf8').trim().replaceAll('\n', ' \\\r\n  ')}`,
    'session.timeout.ms=45000',
  ].join('\r\n')
  const none = { KAFKA_BROKERS: '127.0.0.1:1', KAFKA_USERNAME: '' }
  for (const encoding of ['utf8', 'utf16le'])
    await assertReads(config('client.properties', Buffer.from(`\ufeff${java}`, encoding)), none)
  const kcat = `# é\nmetadata.broker.list=SASL_SSL://${cluster.sasl}\nsecurity.protocol=SASL_SSL\nsasl.mechanisms=PLAIN\nsasl.username=test\nssl.ca.location=${at('broker.pem')}\n`
  await assertReads(config('kcat.conf', `${kcat}sasl.password=${PASSWORD}`), none)
  await assertReads([...config('kcat.conf', `${kcat}sasl.password=old-secret`), '--sasl', 'scram-sha-512'])
  const mutual = `bootstrap.servers=127.0.0.1:1\nsecurity.protocol=SSL\nssl.truststore.location=${at('broker.pem')}\n`
  for (const store of [`${at('client.p12')}\nssl.keystore.password=store-secret`, at('client.both')]) {
    await assertReads(
      [...config('mutual.properties', `${mutual}ssl.keystore.location=${store}`), '-b', cluster.mutual],
      none,
    )
  }
})

test('a setting that bears on security and cannot be honoured is an error that says what to do', async () => {
  writeFileSync(at('store.jks'), Buffer.from('feedfeed00000002', 'hex'))
  for (const [content, pattern] of [
    [
      `security.protocol=SSL\nssl.truststore.location=${at('store.jks')}\nssl.truststore.password=a-secret`,
      /JKS.*keytool.*--tls-ca/,
    ],
    [`security.protocol=SSL\nssl.keystore.location=${at('store.jks')}`, /JKS.*PKCS12/],
    ['security.protocol=SASL_SSL\nsasl.kerberos.service.name=kafka', /Kerberos.*--sasl/],
    ['sasl.client.callback.handler.class=a-secret', /sasl\.client\.callback\.handler\.class, which is not supported/],
    ['sasl.username=test\na-secret', /line 2: expected key=value/],
  ]) {
    await assertOneLine(['doctor', topic, ...config('bad.properties', content)], env, pattern)
  }
})

test('a denied ACL is named; trace passes over such a topic, and says that it is not complete', async () => {
  const [hidden, unreadable] = [await tracedTopic(), await tracedTopic()]
  const { TOPIC, GROUP } = AclResourceTypes
  const acl = [
    [TOPIC, hidden, 'User:other'],
    [TOPIC, unreadable, 'User:test'],
    [GROUP, 'billing', 'User:other'],
  ].map(([resourceType, resourceName, principal]) => ({
    resourceType,
    resourceName,
    principal,
    resourcePatternType: ResourcePatternTypes.LITERAL,
    host: '*',
    operation: AclOperationTypes.DESCRIBE,
    permissionType: AclPermissionTypes.ALLOW,
  }))
  await using(kafka.admin(), (admin) => admin.createAcls({ acl }))
  const login = [...ca, '--sasl', 'plain']
  await until(async () => (await command(['read', hidden, ...login], env)).code === 2, 'the ACLs')
  await assertOneLine(
    ['read', topic, '--group', 'billing', ...login],
    env,
    /Not allowed .* group billing: GROUP_AUTHORIZATION_FAILED/,
  )
  await assertOneLine(['read', unreadable, ...login], env, /Not allowed to read topic .*: TOPIC_AUTHORIZATION_FAILED/)

  const { code, stdout, stderr } = await command(['trace', TRACE_ID, hidden, unreadable, topic, ...login], env)
  const { records, complete } = JSON.parse(stdout)
  assert.deepEqual([code, records.map(({ metadata }) => metadata.topic), complete], [0, [topic], false])
  assert.deepEqual(stderr.match(/(?<=Not allowed to read topic )[\w-]+/g), [hidden, unreadable])
})
