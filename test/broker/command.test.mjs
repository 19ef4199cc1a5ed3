import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { committedOffset, createTopic, produce, until, untilServed } from '../support/broker.mjs'
import { IN_CI } from '../support/ci.mjs'
import { command, onTerminal, rows } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT, traceparent } from '../support/fakes.mjs'
import { produceWithJava } from '../support/java.mjs'
import { scratchFolder, start } from '../support/programs.mjs'
import { deleteBefore, valued, withAdmin } from '../support/reads.mjs'

const folder = scratchFolder()
const valuesOf = async (args) => (await rows(args)).map(({ value }) => value)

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

test('the checkpoint stays when head leaves lines unread, and moves when it takes them all', async () => {
  const [topic, file] = [await topicOf(valued(['a', 'b'])), join(folder, 'head.json')]
  for (const lines of [1, 2]) {
    const script = `"$0" dist/cli/main.js read ${topic} --checkpoint "$1" | head -${lines}`
    const { stdout } = await start('sh', ['-c', script, process.execPath, file]).done
    assert.deepEqual([stdout.match(/\n/g).length, existsSync(file)], [lines, lines === 2])
  }
})

test("topics that Java's client compressed are read", IN_CI, async () => {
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

test('output that a file cannot take whole fails the read, and the checkpoint stays', async () => {
  const topic = await topicOf(valued(Array(1000).fill('v')))
  const [file, out] = [join(folder, 'full.json'), join(folder, 'out.jsonl')]
  const read = (limit) =>
    start('bash', [
      '-c',
      `ulimit -f ${limit}; "$0" dist/cli/main.js read ${topic} --checkpoint "$1" > "$2"`,
      process.execPath,
      file,
      out,
    ]).done
  const { code, stderr } = await read(16)
  assert.deepEqual([code, existsSync(file)], [2, false])
  assert.match(stderr, /cannot write the output: EFBIG/)
  assert.deepEqual([(await read('unlimited')).code, readFileSync(out, 'utf8').split('\n').length], [0, 1001])
})

test('a limit takes the oldest records of all partitions, and each run goes on from there', async () => {
  const topic = await createTopic({ partitions: 3, config: { 'retention.ms': -1 } })
  const at = (partition, times) => times.map((time) => ({ value: String(time), partition, timestamp: String(time) }))
  await produce(topic, [...at(0, [3, 4, 5, 7, 9]), ...at(1, [1, 8]), ...at(2, [2, 6])])
  const runs = []
  for (let run = 0; run < 4; run++)
    runs.push((await valuesOf([topic, '-n', '3', '--checkpoint', join(folder, 'fair.json')])).join(''))
  assert.deepEqual(runs, ['123', '456', '789', ''])
})

test('JSON is printed as it was written, and one that nests too deep costs only itself', async () => {
  const written = '{"2":1.0,"1":[1e400,-0,0.1234567890123456789012,1E+2],"a":"x \\" y","a":12345678901234567890.5}'
  const topic = await topicOf(
    valued([written.replace(',"a"', ' ,\r\n "a"'), '['.repeat(10_000) + ']'.repeat(10_000), '1']),
  )
  const { code, stdout } = await command(['read', topic, '--value-format', 'json'])
  const [first, deep, last] = stdout.trim().split('\n')
  assert.ok(first.startsWith(`{"key":null,"value":${written},"metadata"`), first)
  assert.deepEqual([code, Object.keys(JSON.parse(deep).value), JSON.parse(last).value], [0, ['base64'], 1])
  assert.match(JSON.parse(deep).errors.value, /offset 1: the JSON nests over 4096 deep/)
})

test('doctor names any other header that holds a traceparent, and says when a reason was seen', async () => {
  const topic = await createTopic({ config: { 'retention.ms': -1 } })
  const own = (timestamp) => ({ value: 'v', timestamp, headers: { 'x-trace\x1b': btoa(TRACEPARENT), other: 'text' } })
  await produce(topic, [
    own('2000'),
    own('1000'),
    { value: 'v', timestamp: '3000', headers: { 'MT-Activity-Id': TRACEPARENT } },
  ])
  const { findings } = JSON.parse((await command(['doctor', topic, '--json'])).stdout)
  assert.deepEqual(
    findings.map(({ status, reason, header, firstSeen, lastSeen }) => [status, reason, header, firstSeen, lastSeen]),
    [
      ['absent', 'absent', undefined, 1000, 2000],
      ['absent', 'other-header', 'x-trace\x1b', 1000, 2000],
      ['repaired', 'masstransit', undefined, 3000, 3000],
    ],
  )
  assert.match(
    (await command(['doctor', topic])).stdout,
    /a traceparent in "x-trace\\u001b": 2 [^]*seen +1970-01-01T00:00:01.000Z to 1970-01-01T00:00:02.000Z/,
  )
})

test("doctor names each other agent's format once, with its cure", async () => {
  const formats = {
    newrelic: 'New Relic',
    dtdTraceTagInfo: 'Dynatrace',
    X_INSTANA_T: 'Instana',
    'X-B3-TraceId': 'B3',
    'x-datadog-trace-id': 'Datadog',
    'X-Amzn-Trace-Id': 'X-Ray',
  }
  const headers = { ...formats, 'X-B3-SpanId': '1', 'x-datadog-parent-id': '1' }
  const { findings } = JSON.parse(
    (await command(['doctor', await topicOf([{ value: 'v', headers }]), '--json'])).stdout,
  )
  const others = findings.filter(({ reason }) => reason === 'other-header')
  assert.deepEqual(
    others.map(({ header, cause }) => [header, /format of (.*) only/.exec(cause)[1]]),
    Object.entries(formats),
  )
  assert.match(others[3].fix, /add b3 to OTEL_PROPAGATORS/)
})

test('doctor takes globs and a window, and prints a row for each topic', async () => {
  const good = await topicOf([{ value: 'v', headers: { traceparent: TRACEPARENT } }])
  const broken = await createTopic({ topic: `${good}.next` })
  await produce(
    broken,
    [TRACEPARENT, TRACEPARENT, 'junk'].map((value) => ({ value: 'v', headers: { traceparent: value } })),
  )
  const { code, stdout } = await command(['doctor', `${good}*`])
  assert.equal(code, 1)
  assert.match(
    stdout,
    new RegExp(
      `^TOPIC +RECORDS +VALID.*\\n${good} +1 +100.0% +- +- +-\\n${broken} +3 +66.7% +- +33.3% +- +<- 1 with no trace\\n`,
    ),
  )
  const reports = (await command(['doctor', broken, good, '--tail', '1', '--json'])).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  assert.deepEqual(
    reports.map(({ topic, statuses }) => [topic, statuses.invalid.share]),
    [
      [broken, 1],
      [good, 0],
    ],
  )
})

test('read takes positions and filters', async () => {
  const topic = await createTopic({ partitions: 2, config: { 'retention.ms': -1 } })
  const hoursAgo = (hours) => String(Date.now() - hours * 3_600_000)
  await produce(topic, [
    { value: 'a', partition: 0, key: 'one', timestamp: hoursAgo(5), headers: { Tenant: ['x', 'y=z'] } },
    { value: 'b', partition: 0, key: Buffer.from('0000000000000190', 'hex'), timestamp: hoursAgo(3) },
    { value: 'c', partition: 0, key: 'one', timestamp: hoursAgo(1) },
    { value: 'd', partition: 1, key: 'one', timestamp: hoursAgo(4), headers: { tenant: 'x' } },
  ])
  const cases = Object.entries({
    '--tail 1': 'cd',
    '--since -2h': 'c',
    '--since 270m --until 2h': 'bd',
    '--partition 0 --offset -2': 'bc',
    '--key one': 'acd',
    '--key 400 --key-format long': 'b',
    '--header tenant=x --header tenant=y=z': 'a',
    '--header tenant': 'ad',
    '--key one --max-matches 2': 'ad',
  })
  for (const [flags, expected] of cases)
    assert.equal((await valuesOf([topic, ...flags.split(' ')])).join(''), expected, flags)
  assert.match(
    (await command(['read', topic, '--key', 'one', '-n', '3'])).stderr,
    /It counts records scanned, of which 2 matched/,
  )
  const { stderr } = await onTerminal('stderr', ['read', topic, '--since', '1772366400'])
  assert.match(stderr, /reading since 2026-03-01T12:00:00.000Z/)
})

test('positions and new filters do not go with a checkpoint', async () => {
  for (const [index, flags] of [
    '--tail 1',
    '--follow',
    '--since 1h',
    '--partition 0',
    '--key k',
    '--header h',
    '--max-matches 1',
    `--trace-id ${TRACE_ID}`,
    `--trace-id ${TRACE_ID} --json`,
  ].entries()) {
    const { code, stderr } = await command([
      'read',
      't',
      ...flags.split(' '),
      index % 2 ? '--group' : '--checkpoint',
      'unused',
    ])
    assert.deepEqual([code, /cannot be used with/.test(stderr)], [2, true], flags)
  }
})

test('--follow prints new records and new partitions, and ends cleanly at Ctrl-C or a closed pipe', async (t) => {
  const topic = await topicOf(valued(['old', 'last']))
  const [interrupted, piped] = [1, 2].map(() =>
    start(process.execPath, ['dist/cli/main.js', 'read', topic, '--follow', '--tail', '1']),
  )
  t.after(() => [interrupted, piped].forEach(({ child }) => child.kill('SIGKILL')))
  await until(() => interrupted.stdout && piped.stdout, 'the last record')
  piped.child.stdout.destroy()
  await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] }))
  await untilServed(topic, 2)
  await produce(topic, [{ value: 'new', partition: 1 }])
  await until(() => interrupted.stdout.includes('new'), 'the new partition')
  interrupted.child.kill('SIGINT')
  const ends = await Promise.all([interrupted.done, piped.done])
  assert.deepEqual(
    ends.map(({ code, stderr }) => [code, stderr]),
    [
      [0, ''],
      [0, ''],
    ],
  )
  assert.deepEqual(ends[0].stdout.match(/(?<="value":")\w+/g), ['last', 'new'])
})
