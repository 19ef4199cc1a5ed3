import assert from 'node:assert/strict'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { test } from 'node:test'
import { startKafka } from '../../scripts/services/kafka.mjs'
import { freePorts } from '../../scripts/services/server.mjs'
import { createTopic, plainKafka, using } from '../support/broker.mjs'
import { command, rows } from '../support/command.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'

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
    await assertOneLine(
      ['doctor', 't', '--brokers', `127.0.0.1:${port}`],
      {},
      new RegExp(`cannot reach Kafka at 127.0.0.1:${port}`),
    )
  }
})

test('TLS with SASL PLAIN and SCRAM, on a real broker', async (t) => {
  const folder = scratchFolder()
  const [keystore, ca] = [join(folder, 'broker.p12'), join(folder, 'ca.pem')]
  const store = ['-keystore', keystore, '-storepass', 'store-secret', '-alias', 'broker']
  await succeed('keytool', [
    '-genkeypair',
    ...store,
    '-keyalg',
    'EC',
    '-dname',
    'CN=localhost',
    '-ext',
    'SAN=ip:127.0.0.1',
  ])
  writeFileSync(ca, (await succeed('keytool', ['-exportcert', '-rfc', ...store])).stdout)

  const address = `127.0.0.1:${await freePorts(1)}`
  const modules = 'org.apache.kafka.common.security'
  const cluster = await startKafka({
    listener: `SASL_SSL://${address}`,
    format: ['--add-scram', 'SCRAM-SHA-512=[name=test,password=test-secret]'],
    properties: {
      'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL',
      'ssl.keystore.type': 'PKCS12',
      'ssl.keystore.location': keystore,
      'ssl.keystore.password': 'store-secret',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
      'listener.name.sasl_ssl.plain.sasl.jaas.config': `${modules}.plain.PlainLoginModule required user_test="test-secret";`,
      'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': `${modules}.scram.ScramLoginModule required;`,
    },
  })
  t.after(cluster.stop)
  const kafka = plainKafka({ brokers: cluster.brokers })
  const topic = await createTopic({ kafka })
  await using(kafka.producer(), (producer) => producer.send({ topic, messages: [{ value: 'a' }] }))

  const env = { KAFKA_BROKERS: address, KAFKA_USERNAME: 'test', KAFKA_PASSWORD: 'test-secret' }
  for (const mechanism of ['plain', 'scram-sha-512']) {
    const flags = [topic, '--tls-ca', ca, '--sasl', mechanism]
    assert.equal((await rows(flags, env))[0].value, 'a')
    await assertOneLine(
      ['doctor', ...flags],
      { ...env, KAFKA_PASSWORD: 'wrong-secret' },
      /authentication failed.*KAFKA_PASSWORD/i,
    )
  }
  await assertOneLine(['doctor', topic, '--tls', '--sasl', 'plain'], env, /self.signed certificate/)
  await assertOneLine(['doctor', topic, '--tls-ca', ca], env, /--sasl/)
  await assertOneLine(['doctor', topic], env, /--tls/)
})
