import assert from 'node:assert/strict'
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { committedOffset, createTopic, produce } from '../support/broker.mjs'
import { command, rows } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { produceWithJava } from '../support/java.mjs'
import { scratchFolder, start } from '../support/programs.mjs'
import { deleteBefore, valued } from '../support/reads.mjs'

const folder = scratchFolder()
const valuesOf = async (args) => (await rows(args)).map(({ value }) => value)

/** Runs the command with the named streams claiming to be a terminal, after `setUp`. */
function onTerminal(stream, args, setUp = '') {
  const preload = `data:text/javascript,process.${stream}.isTTY=true;${setUp}`
  return start(process.execPath, ['--import', preload, 'dist/cli/main.js', ...args]).done
}

async function topicOf(messages) {
  const topic = await createTopic()
  await produce(topic, messages)
  return topic
}

test('doctor gives the shares by reason, with an example, a cause and a fix, and exits with 1 on invalid ones', async () => {
  const parents = [
    TRACEPARENT,
    TRACEPARENT,
    `"${TRACEPARENT}"`,
    undefined,
    TRACEPARENT.toUpperCase(),
    TRACEPARENT.toUpperCase(),
    TRACEPARENT,
  ]
  const messages = parents.map((value) => ({ value: 'v', headers: value && { traceparent: value } }))
  const topic = await topicOf([...messages, { value: 'v', headers: { ce_traceparent: TRACEPARENT } }])

  const { code, stdout } = await command(['doctor', topic, '--json'])
  const { records, complete, statuses, findings } = JSON.parse(stdout)
  assert.deepEqual([code, records, complete], [1, 8, true])
  assert.deepEqual(statuses, {
    valid: { count: 3, share: 0.375 },
    repaired: { count: 2, share: 0.25 },
    invalid: { count: 2, share: 0.25 },
    absent: { count: 1, share: 0.125 },
  })
  assert.deepEqual(
    findings.map(({ status, reason, count, example }) => [status, reason, count, example.offset].join(' ')),
    ['invalid uppercase-hex 2 4', 'repaired json-quoted 1 2', 'absent absent 1 3', 'repaired cloudevents 1 7'],
  )
  assert.match(
    (await command(['doctor', topic])).stdout,
    /invalid, uppercase-hex: 2 \(25\.0%\), such as partition 0 offset 4\n +likely cause .*upper case.*\n +fix +\w/,
  )

  const limited = await command(['doctor', topic, '--limit', '4'])
  assert.equal(limited.code, 0)
  assert.match(limited.stdout, /4 records \(stopped at --limit/)
})

test('read prints JSON Lines in a pipe, with exact numbers, and loses no record that does not fit the format', async () => {
  const key = Buffer.from('7fffffffffffffff', 'hex')
  const topic = await topicOf([
    { key, value: '{"id":9007199254740993}', headers: { traceparent: TRACEPARENT, tag: ['a', Buffer.from([0xff])] } },
    { value: Buffer.from([0xff]), headers: { traceparent: traceparent(1) } },
  ])
  const flags = [topic, '--key-format', 'long', '--value-format', 'json']
  const { stdout, stderr } = await command(['read', ...flags])
  assert.match(stdout, /^\{"key":9223372036854775807,"value":\{"id":9007199254740993\},"metadata":\{"topic"/)
  assert.match(stderr, /1 of 2 records did not fit/)
  const [first, second] = await rows([...flags, '--headers'])
  assert.deepEqual([first.headers.tag, first.trace.traceId], [['a', { base64: '/w==' }], TRACE_ID])
  assert.deepEqual([second.key, second.value], [null, { base64: '/w==' }])
  assert.match(second.errors.value, /not valid UTF-8/)
  for (const id of [TRACE_ID.toUpperCase(), TRACEPARENT]) {
    assert.deepEqual(
      (await rows([topic, '--trace-id', id])).map(({ metadata }) => metadata.offset),
      ['0'],
    )
  }
})

test('read takes the formats that have an argument', async () => {
  const topic = await topicOf([{ key: 'a;b', value: Buffer.from('0261', 'hex') }])
  writeFileSync(join(folder, 'schema.avsc'), '\ufeff{"type": "string"}\r\n')
  const [{ key, value }] = await rows([
    topic,
    '--key-format',
    'csv:;',
    '--value-format',
    `avro:${join(folder, 'schema.avsc')}`,
  ])
  assert.deepEqual([key, value], [['a', 'b'], 'a'])
})

test('a terminal gets a table, and control characters never come out raw', async () => {
  const nasty = 'É\x1b[2J\x07\r\n\x7f\x9b\u202e'
  const topic = await topicOf([{ key: nasty, value: nasty, headers: { [nasty]: nasty } }])
  const table = await onTerminal('stdout', ['read', topic, '--headers'])
  assert.match(table.stdout, /^PART +OFFSET +TIME +TRACE +KEY +VALUE\n0 +0 +\S+Z +absent +É\\u001b\[2J/)
  const lines = await onTerminal('stdout', ['read', topic, '--headers', '--json'])
  assert.equal(JSON.parse(lines.stdout).value, nasty)
  for (const [{ stdout }, count] of [
    [table, 3],
    [lines, 1],
  ])
    assert.deepEqual(stdout.match(/[\p{Cc}\u202e]/gu), Array(count).fill('\n'))
})

test('a long read draws a progress bar on stderr', async () => {
  const topic = await topicOf(valued(['a']))
  const fastClock = 'const now=Date.now,start=now();Date.now=()=>start+(now()-start)*100'
  const { stdout, stderr } = await onTerminal('stderr', ['doctor', topic, '--json'], fastClock)
  assert.match(stderr, /\d+% \| \d+ records/)
  assert.equal(JSON.parse(stdout).records, 1)
})

test('--checkpoint and --group read what is new, and --limit leaves the rest for the next run', async () => {
  const topic = await topicOf(valued(['a', 'b', 'c']))
  for (const flags of [
    ['--checkpoint', join(folder, 'read.json')],
    ['--group', topic],
  ]) {
    assert.deepEqual(await valuesOf([topic, ...flags, '--limit', '2']), ['a', 'b'])
    assert.deepEqual(await valuesOf([topic, ...flags]), ['c'])
  }
  assert.equal(await committedOffset(topic, topic), '3')
  await produce(topic, valued(['d', 'e']))
  await deleteBefore(topic, '4')
  assert.match(
    (await command(['read', topic, '--group', topic])).stderr,
    /offsets 3 to 3\. Pass --on-data-loss continue/,
  )
  assert.deepEqual(await valuesOf([topic, '--group', topic, '--on-data-loss', 'continue']), ['e'])
})

test('when the reader of its output goes away, read ends quietly and the checkpoint stays', async () => {
  const file = join(folder, 'unread.json')
  const { child, done } = start(process.execPath, [
    'dist/cli/main.js',
    'read',
    await topicOf(valued(['a'])),
    '--checkpoint',
    file,
  ])
  child.stdout.destroy()
  assert.deepEqual([(await done).stderr, existsSync(file)], ['', false])
})

test("topics that Java's client compressed are read", async () => {
  const pairs = await Promise.all(['gzip', 'snappy', 'lz4', 'zstd'].map(async (codec) => [codec, await createTopic()]))
  await produceWithJava(...pairs)
  const expected = Array.from({ length: 70_000 }, (_, n) => `${n} `).join('')
  for (const [codec, topic] of pairs) assert.ok((await valuesOf([topic]))[0] === expected, codec)
})

test('mistakes get a clear message and exit code 2', async () => {
  for (const [args, pattern, env] of [
    [['read', 'no-such-topic'], /^kafka-otel: Topic no-such-topic does not exist\n$/],
    [['read', 't', '--value-format', 'yaml'], /unknown format 'yaml'/],
    [['read', 't', '--limit', '0'], /whole number from 1/],
    [['doctor', 't', '--brokers', 'kafka'], /host:port/],
    [['doctor', 't', '--sasl', 'plain'], /KAFKA_USERNAME/, { KAFKA_USERNAME: '' }],
    [['doctor', 't'], /--brokers/, { KAFKA_BROKERS: undefined }],
  ]) {
    const { code, stderr } = await command(args, env)
    assert.equal(code, 2)
    assert.match(stderr, pattern)
  }
  const help = await command(['read', '--help'])
  assert.deepEqual([help.code, help.stdout.includes('--trace-id')], [0, true])
})
