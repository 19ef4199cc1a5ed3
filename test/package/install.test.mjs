import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { startGrpcReceiver, startReceiver } from '../../scripts/services/otlp-receiver.mjs'
import { application, gitUrl, readmeBlock, readmePackages, tarball } from '../support/applications.mjs'
import { brokers, uniqueName, until } from '../support/broker.mjs'
import { chainOf } from '../support/examples.mjs'
import { start, succeed } from '../support/programs.mjs'

const IS_LINE_2 = Number.parseInt(process.versions.node) < 22
/** A build from git takes a minute or two, so it is tried on one Node for each SDK line. */
const FROM_GIT = { skip: process.versions.node.startsWith('22.') && 'Node 24 has the same SDK' }
const asCommonjs = (source) =>
  `(async () => {\n${source.replace(/^import (.*) from (.*)$/gm, 'const $1 = require($2)')}})()`

/** Runs the manual's first program by the README's command, on a new topic, and ends it with Ctrl-C. Gives the SDK's version. */
async function runReadmeProgram(cwd, { flags, convert = (source) => source, file = 'app.mjs' } = {}) {
  const [topic, receiver] = [uniqueName('orders'), await startReceiver()]
  const source = readmeBlock(/^\/\/ app\.mjs/, 'docs/setup.md')
    .replace('localhost:9092', brokers()[0])
    .replace(/'(orders|billing)'/g, `'${topic}'`)
  writeFileSync(join(cwd, file), convert(source))
  const [, name, readmeFlags] = /^OTEL_SERVICE_NAME=(\w+) node (.*) app\.mjs$/m.exec(readmeBlock(/^OTEL_SERVICE_NAME/))
  const env = { OTEL_SERVICE_NAME: name, OTEL_EXPORTER_OTLP_ENDPOINT: receiver.endpoint }
  const program = start(process.execPath, [...(flags ?? readmeFlags.split(' ')), file], { cwd, env })
  try {
    await until(
      () => (assert.equal(program.child.exitCode, null, program.stderr), receiver.spans().length === 2),
      'two spans',
    )
    assert.deepEqual(chainOf(receiver.spans(), undefined), [`send ${topic}`, `process ${topic}`])
    assert.deepEqual([receiver.spans()[0].service, program.stdout.includes('got one horse')], [name, true])
    assert.doesNotMatch(program.stderr, /kafka-otel:/)
    return receiver.spans()[0].resource['telemetry.sdk.version']
  } finally {
    program.child.kill('SIGINT')
    await program.done
    await receiver.stop()
  }
}

/** The same program with a wrapper and `startTracing`, and no preload. */
const WRAPPED = {
  flags: [],
  convert: (source) =>
    `import { traceKafka } from 'kafka-otel'\nimport { startTracing } from 'kafka-otel/node'\nstartTracing()\n` +
    source.replace(/new Kafka\(.*\)/, 'traceKafka($&)'),
}

for (const [name, source] of Object.entries({ 'a tarball': tarball, 'a git URL': gitUrl })) {
  test(
    `installed from ${name}, the README's program is traced as ESM and as CommonJS, on this Node's SDK line`,
    source === gitUrl ? FROM_GIT : {},
    async () => {
      const cwd = await application(readmePackages(await source()))
      assert.match(await runReadmeProgram(cwd), IS_LINE_2 ? /^2\./ : /^3\./)
      await runReadmeProgram(cwd, { file: 'app.cjs', convert: asCommonjs })
      await runReadmeProgram(cwd, WRAPPED)
      const { stdout } = await succeed(join(cwd, 'node_modules/.bin/kafka-otel'), ['--help'], { cwd })
      assert.match(stdout, /doctor/)
    },
  )
}

test("with pnpm and nothing hoisted, a git URL installs with the manual's settings", FROM_GIT, async () => {
  const [cwd, url] = [await application(), await gitUrl()]
  const settings = readmeBlock(/^allowBuilds:/m, 'docs/setup.md').replace('git+file:///path/to/kafka-otel', url)
  writeFileSync(join(cwd, 'pnpm-workspace.yaml'), `${settings}hoist: false\n`)
  const packages = readmePackages(url).map((name) => (IS_LINE_2 && name.endsWith('sdk-node') ? `${name}@0.223` : name))
  await succeed('npm', ['exec', '--yes', '--', 'pnpm@12', 'add', ...packages], { cwd })
  await runReadmeProgram(cwd)
})

const messageOf = async (cwd, entry, call) => {
  const program = `try { require('kafka-otel/${entry}').${call} } catch (error) { console.log(error.message) }`
  return (await succeed(process.execPath, ['-e', program], { cwd })).stdout
}

for (const api of [[], ['@opentelemetry/api@1.9']]) {
  test(`with ${api[0] ?? 'no API named'} and no SDK, the command that the error gives resolves and mends it`, async () => {
    const cwd = await application([await tarball(), ...api])
    const [, packages] = /^kafka-otel\/node needs a package that is not installed\. Run: npm install (.*)\n$/.exec(
      await messageOf(cwd, 'node', 'startTracing()'),
    )
    const program = "new (require('kafkajs').Kafka)({ brokers: [] }).consumer({ groupId: 'g' })"
    const { stderr } = await succeed(process.execPath, ['--require', 'kafka-otel/register', '-e', program], { cwd })
    assert.ok(stderr.startsWith('kafka-otel: no spans are exported.') && stderr.endsWith(`${packages}\n`), stderr)
    await succeed('npm', ['install', ...packages.split(' ')], { cwd })
    await runReadmeProgram(cwd)
  })
}

test("a decoder's missing package is named with its install command", async () => {
  const cwd = await application([await tarball()])
  for (const [entry, call, packages] of [
    ['decoders/avro', "avro('string')", 'avsc'],
    ['decoders/csv', 'csv()', 'csv-parse'],
  ]) {
    assert.equal(
      await messageOf(cwd, entry, call),
      `kafka-otel/${entry} needs a package that is not installed. Run: npm install ${packages}\n`,
    )
  }
})

test('it installs beside kafkajs 1.16, which is traced, and reading a topic asks for version 2', async () => {
  const cwd = await application([
    ...readmePackages(await tarball()).filter((name) => name !== 'kafkajs'),
    'kafkajs@1.16',
  ])
  await runReadmeProgram(cwd)
  const { code, stderr } = await start(join(cwd, 'node_modules/.bin/kafka-otel'), ['read', 'any'], { cwd }).done
  assert.deepEqual(
    [code, stderr],
    [2, 'kafka-otel: reading a topic needs kafkajs 2.2 or later. Run: npm install kafkajs@2\n'],
  )
})

for (const version of IS_LINE_2 ? ['0.200.0', '0.223'] : ['latest']) {
  test(`with sdk-node ${version}, spans and metrics go out over all three protocols`, async (t) => {
    const cwd = await application([await tarball(), `@opentelemetry/sdk-node@${version}`])
    const paths = []
    const [http, grpc] = await Promise.all([
      startReceiver(),
      startGrpcReceiver({ onCall: (headers) => void paths.push(headers[':path']) }),
    ])
    t.after(() => Promise.all([http.stop(), grpc.stop()]))
    const source = "require('kafka-otel').withRecordSpan({ topic: 't', partition: 0, message: {} }, () => {})"
    for (const [protocol, { endpoint }] of Object.entries({ 'http/json': http, 'http/protobuf': http, grpc })) {
      const env = {
        OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
        OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
        OTEL_METRICS_EXPORTER: 'otlp',
      }
      assert.equal(
        (await succeed(process.execPath, ['--require', 'kafka-otel/register', '-e', source], { cwd, env })).stderr,
        '',
      )
    }
    assert.deepEqual([http.spans().length, http.metricBodies.length, grpc.spans().length, paths.length], [2, 2, 1, 2])
  })
}

const anchorsIn = (file) =>
  [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )

test('every link of the installed manual leads somewhere', async () => {
  const folder = join(await application([await tarball()]), 'node_modules/kafka-otel')
  for (const page of [
    'README.md',
    ...readdirSync(join(folder, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ]) {
    const links = readFileSync(join(folder, page), 'utf8').matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)
    for (const [link, path, anchor] of links) {
      const target = path === '' ? join(folder, page) : join(folder, page, '..', path)
      assert.ok(existsSync(target) && (anchor === undefined || anchorsIn(target).includes(anchor)), `${page}: ${link}`)
    }
  }
})
