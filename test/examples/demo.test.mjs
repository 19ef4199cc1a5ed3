import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { until } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { scratchFolder, startDemo } from '../support/programs.mjs'

const folder = scratchFolder()
const demo = async (args, env) => (await startDemo(args, env)).done

function demoOf(content) {
  writeFileSync(join(folder, 'events.jsonl'), content)
  return demo([join(folder, 'events.jsonl')])
}

test('the demo prints the events, the waterfalls and why traces broke', async () => {
  const { code, stdout, stderr } = await demo([])
  assert.deepEqual([code, stderr], [0, ''])
  assert.match(stdout, /value +\{ id: 1, data: 'Éomer', timestamp: '2022-07-23T18:29:12.446820Z' \}/)
  assert.match(
    stdout,
    /source +event 1 .*\n +source +send input .*\n +enricher +process input .*\n +enricher +send output .*\n +archiver +process output .*\n +archiver +send archive /,
  )
  assert.deepEqual(stdout.match(/(?<=<- ).*/g).sort(), [
    'trace broke here: no trace header',
    'trace broke here: uppercase-hex',
    'trace kept: repeated',
  ])
  assert.match(stdout, /from Kafka alone.*\n[^]*input[^]*output[^]*Lag and pipeline age/)
  assert.match(stdout, /enricher +lag 0 records, \d+ ms.*\n +archiver +lag 0 records, \d+ ms/)
  assert.match(
    stdout,
    /No Jaeger answers[^]*"from":null,"alsoFrom":\[\],"to":"notices","service":"notifier","group":"demo-notifier[^]*the page is at .*map\.html\n$/,
  )
})

test('a bad line is named by its number, and a missing or empty file by its path', async () => {
  for (const encoding of ['utf8', 'utf16le']) {
    const { stderr } = await demoOf(Buffer.from('\ufeff{}\r\n  \r\n{"id":\r\n', encoding))
    assert.match(stderr, /events\.jsonl, line 3: not valid JSON/)
  }
  assert.match((await demoOf(Buffer.from('{}\r"É"', 'latin1'))).stderr, /events\.jsonl: .*not valid for encoding utf-8/)
  assert.match((await demoOf('\n')).stderr, /events\.jsonl has no events/)
  const missing = await demo([join(folder, 'missing.jsonl')])
  assert.equal(missing.code, 1)
  assert.match(missing.stderr, /^Cannot read .*missing\.jsonl/)
})

test('without Java the message says what to install', async () => {
  const { code, stderr } = await demo([], { KAFKA_BROKERS: '', PATH: folder })
  assert.equal(code, 1)
  assert.match(stderr, /Kafka needs Java 17 or later.*Install it/)
})

test('Ctrl-C leaves no process and no broker folder behind', IN_CI, async () => {
  const temporary = scratchFolder()
  const { child, done } = await startDemo([], { KAFKA_BROKERS: '', TMPDIR: temporary })
  const running = () =>
    execFileSync('ps', ['-A', '-o', 'pgid=,stat=,args='], { encoding: 'utf8' })
      .split('\n')
      .filter((line) => new RegExp(`^ *${child.pid} +[^Z ]`).test(line))
  await until(() => running().some((line) => line.includes('enricher')), 'the services')
  process.kill(-child.pid, 'SIGINT')
  await done
  await until(() => running().length === 0, 'every process to end')
  assert.deepEqual(
    readdirSync(temporary).filter((name) => name.includes('broker')),
    [],
  )
})
