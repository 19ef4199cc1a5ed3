import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { application, gitUrl, readmeBlock, readmePackages, tarball } from '../support/applications.mjs'
import { brokers, createTopic, produce, until } from '../support/broker.mjs'
import { PARENT_ID, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { start, succeed } from '../support/programs.mjs'

const FORMATS = {
  mjs: (source) => source,
  cjs: (source) => `(async () => {\n${source.replace(/^import (.*) from (.*)$/gm, 'const $1 = require($2)')}})()`,
}

async function assertReadmeProgramTraces(cwd) {
  for (const [extension, convert] of Object.entries(FORMATS)) {
    const [topic, receiver] = await Promise.all([createTopic(), startReceiver()])
    await produce(topic, [{ value: '{"data":"Éomer"}', headers: { traceparent: TRACEPARENT } }])
    const source = readmeBlock(/traceKafka/)
      .replace('localhost:9092', brokers()[0])
      .replace(/'(input|enricher)'/g, `'${topic}'`)
    writeFileSync(join(cwd, `main.${extension}`), convert(source))
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint }
    const program = start(process.execPath, [`main.${extension}`], { cwd, env })
    try {
      const span = await until(() => (assert.equal(program.child.exitCode, null, program.stderr), receiver.spans()[0]))
      assert.deepEqual([span.name, span.traceId, span.parentSpanId], [`process ${topic}`, TRACE_ID, PARENT_ID])
      assert.match(program.stdout, /Éomer/)
    } finally {
      program.child.kill()
      await receiver.stop()
    }
  }
}

for (const [name, source] of Object.entries({ 'a tarball': tarball, 'a git URL': gitUrl })) {
  test(`installed from ${name}, the README's program traces a record as ESM and as CommonJS`, async () => {
    const cwd = await application(readmePackages(await source()))
    await assertReadmeProgramTraces(cwd)
    const { stdout } = await succeed(join(cwd, 'node_modules/.bin/kafka-otel'), ['--help'], { cwd })
    assert.match(stdout, /doctor/)
  })
}

test("the README's install line goes into an application that has api ^1.9.0 and SDK 2, and no exporter", async () => {
  const cwd = await application()
  const dependencies = { '@opentelemetry/api': '^1.9.0', '@opentelemetry/sdk-trace-node': '^2.0.0' }
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ dependencies }))
  const source = await tarball()
  for (const packages of [[], [source], readmePackages(source)]) await succeed('npm', ['install', ...packages], { cwd })
  const { stdout } = await succeed('npm', ['ls', '--parseable', '@opentelemetry/api'], { cwd })
  assert.equal(stdout.trim().split('\n').length, 1, 'a second copy of the API records nothing')
  await assertReadmeProgramTraces(cwd)
})

test('alone, the package installs no SDK, and each missing package is named with its install command', async () => {
  const source = await tarball()
  const cwd = await application([source])
  const sdk = readmePackages(source).filter((name) => name.startsWith('@opentelemetry/'))
  for (const [entry, call, packages] of [
    ['node', 'startTracing()', sdk.join(' ')],
    ['decoders/avro', "avro('string')", 'avsc'],
    ['decoders/csv', 'csv()', 'csv-parse'],
    ['decoders/xml', 'xml()', 'fast-xml-parser'],
  ]) {
    const program = `try { require('kafka-otel/${entry}').${call} } catch (error) { console.log(error.message) }`
    const { stdout } = await succeed(process.execPath, ['-e', program], { cwd })
    assert.equal(stdout, `kafka-otel/${entry} needs a package that is not installed. Run: npm install ${packages}\n`)
  }
})
