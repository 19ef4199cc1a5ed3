// The command's pure parts, which no entry exports.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { parseBrokers, parseTime, parseTraceId } from '../../dist/cli/arguments.js'
import { connectionWords } from '../../dist/cli/connection/connect.js'
import { jaasOptions, readConfigFile } from '../../dist/cli/connection/config-file.js'
import { ConnectionSettings } from '../../dist/cli/connection/settings.js'
import { isHealthy, lagOf, verdictOn } from '../../dist/cli/group/verdict.js'
import { Progress } from '../../dist/cli/progress.js'
import { CODECS } from '../../dist/cluster/compression.js'
import { shellWord } from '../../dist/support/shell.js'
import { toRow, toTableRow } from '../../dist/cli/read/rows.js'
import { toJson } from '../../dist/cli/terminal.js'
import { command } from '../support/command.mjs'
import { record, TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'

process.env.TZ = 'America/New_York'

test('a time is a duration, a date, RFC 3339 or an epoch number, and local where it names no zone', (t) => {
  t.mock.method(Date, 'now', () => Date.parse('2026-03-01T12:00:00Z'))
  for (const [text, expected] of Object.entries({
    '15m': '2026-03-01T11:45:00.000Z',
    '-1h': '2026-03-01T11:00:00.000Z',
    '1d1h30m': '2026-02-28T10:30:00.000Z',
    '1.5s': '2026-03-01T11:59:58.500Z',
    '2026-03-01': '2026-03-01T05:00:00.000Z',
    '2026-07-01 08:30': '2026-07-01T12:30:00.000Z',
    '2026-03-01t12:00:00.123456z': '2026-03-01T12:00:00.123Z',
    '2026-03-01T12:00:00+0530': '2026-03-01T06:30:00.000Z',
    1772366400: '2026-03-01T12:00:00.000Z',
    1772366400250: '2026-03-01T12:00:00.250Z',
  })) {
    assert.equal(new Date(parseTime(text)).toJSON(), expected, text)
  }
  for (const text of ['15', '20260301', '2026-02-30', '01/03/2026', '1y', 'h', '', '2026-03-01T25:00'])
    assert.throws(() => parseTime(text), /It is a time/, text)
})

test('brokers and trace ids are taken as people write them', () => {
  assert.deepEqual(parseBrokers('a:1, [::1]:2 b.c:3'), ['a:1', '[::1]:2', 'b.c:3'])
  for (const text of ['a', '::1:2', 'a:70000']) assert.throws(() => parseBrokers(text), /host:port/)
  assert.deepEqual([TRACEPARENT, TRACE_ID.toUpperCase(), 'f'.repeat(16)].map(parseTraceId), [
    TRACE_ID,
    TRACE_ID,
    'f'.repeat(16).padStart(32, '0'),
  ])
})

test("a backslash is an escape in Java's format, and itself in kcat's", () => {
  const entriesOf = (name, text) => {
    const file = join(scratchFolder(), name)
    writeFileSync(file, text)
    return Object.fromEntries(readConfigFile(file).entries)
  }
  assert.deepEqual(entriesOf('a.properties', 'a\\:b = c\\\\d\\u00e9 #x\rb=1\\\n  2\nb2'), {
    'a:b': 'c\\dé #x',
    b: '12',
    b2: '',
  })
  assert.deepEqual(entriesOf('a.properties', 'sasl.password = c\\d=#x\\\r\nb=1'), {
    'sasl.password': 'c\\d=#x\\',
    b: '1',
  })
  assert.deepEqual(
    [...jaasOptions('M required username = bare password="a\\"b; c=\'d\'";')],
    [
      ['username', 'bare'],
      ['password', "a\"b; c='d'"],
    ],
  )
})

test('a row keeps what does not fit its format, and prints no control character', async () => {
  const row = await toRow(record({ 'a\n': 'b\x9b' }), { key: () => 2n ** 63n, value: () => assert.fail() }, true)
  assert.match(
    toJson(row),
    /^\{"key":9223372036854775808,"value":\{"base64":"dg=="\},.*"errors":\{"value":"Could not decode.*"headers":\{"a\\n":\["b\\u009b"\]\}\}$/,
  )
  assert.match(toTableRow(row), /^2 +7 +2023-11-14T22:13:20.000Z +absent .*\n +a\\u000a: b\\u009b$/)
  assert.equal(toJson([NaN, -Infinity, -0]), '["NaN","-Infinity",-0]')
})

function settingsIn(text, flags) {
  const config = join(scratchFolder(), 'client.properties')
  writeFileSync(config, text)
  return new ConnectionSettings({ config, ...flags })
}

test("a comment after the brokers is named, and the file's timeout and OAuth extensions are used", async () => {
  assert.throws(
    () => settingsIn('bootstrap.servers=host:9092 # checked').brokers(),
    /Number 2 in the list is not\. A comment needs/,
  )
  assert.deepEqual(
    ['security.protocol=SSL', 'socket.connection.setup.timeout.ms=20000'].map(
      (text) => settingsIn(text).timeouts().connectionTimeout,
    ),
    [10_000, 20_000],
  )
  for (const text of [
    "sasl.jaas.config=Module required clientId='a' extension_logicalCluster='lkc-1' extension_identityPoolId='pool-2';",
    'sasl.oauthbearer.extensions=logicalCluster=lkc-1, identityPoolId=pool-2',
  ]) {
    assert.deepEqual(await settingsIn(text, { oauthCommand: 'echo token' }).sasl().oauthBearerProvider(), {
      value: 'token',
      extensions: { logicalCluster: 'lkc-1', identityPoolId: 'pool-2' },
    })
  }
})

test('a file in another format is an error, and never a way to the cluster of KAFKA_BROKERS', (t) => {
  t.after(() => delete process.env.KAFKA_BROKERS)
  process.env.KAFKA_BROKERS = '127.0.0.1:1'
  for (const [text, pattern] of [
    ['spring.kafka.bootstrap-servers=a:1\nschema.registry.url=x', /spring\.kafka/],
    ['spring:\n  kafka:\n    bootstrap-servers: a:1', /bootstrap\.servers under another name/],
    ['KAFKA_BOOTSTRAP_SERVERS=a:1\nrequest.timeout.ms=1', /bootstrap\.servers under another name/],
    ['bootstrap.servers=a:1\nkafka.security.protocol=SSL', /security\.protocol under another name/],
    ['brokers=a:1', /no connection setting/],
    ['', /no connection setting/],
    ['bootstrap.servers=', /no brokers/],
  ])
    assert.throws(() => settingsIn(text).brokers(), pattern)
  assert.deepEqual(settingsIn('security.protocol=SSL\nproducer.security.protocol=SSL').brokers(), ['127.0.0.1:1'])
})

test('no message and no printed command repeats what may be a secret', async () => {
  const runs = [
    ['--brokers', 'me:secret@127.0.0.1:1'],
    ['--brokers', '127.0.0.1:1,password=secret'],
    ['--brokers', '127.0.0.1:1', '--tls-cert', 'package.json', '--tls-key', '-----BEGIN secret'],
    ['--config', 'sasl.password=secret'],
  ].map((flags) => command(['read', 't', ...flags]))
  for (const { code, stderr } of await Promise.all(runs)) {
    assert.deepEqual([code, stderr.includes('secret')], [2, false], stderr)
    assert.match(stderr, /host:port|cannot read --/)
  }
  const flags = { brokers: ['a:1'], oauthCommand: 'echo secret' }
  assert.equal(
    connectionWords(flags, new ConnectionSettings(flags)),
    '--bootstrap-server a:1 --command-config client.properties',
  )
})

test('an LZ4 frame with checksums and blocks of 4 MiB takes the memory of its data', () => {
  // A compressed block and a stored one, each with a checksum.
  const frame = Buffer.from(
    '04224d187070ff' + '0b0000001f6101000150626364656600000000' + '02000080676800000000' + '00000000',
    'hex',
  )
  const text = `${'a'.repeat(21)}bcdefgh`
  const inflated = CODECS[3].decompress(frame, 2 ** 28)
  assert.deepEqual([String(inflated), inflated.buffer.byteLength <= Buffer.poolSize], [text, true])
  assert.equal(CODECS[3].decompress(frame, text.length - 1), undefined)
})

test('any name comes back from the shell as it was', async () => {
  const names = ['plain', '', "it's", '$(touch x) `y` "z"', 'a\nb\u001b[2J', '\u202eé😀\\x41', '~', '*', '=a', '!1']
  const { stdout } = await succeed('bash', ['-c', `printf '%s\\0' ${names.map(shellWord).join(' ')}`], {
    cwd: scratchFolder(),
  })
  assert.deepEqual(stdout.split('\0').slice(0, -1), names)
})

const sight = (more) => ({
  log: { start: 0n, end: 9n, high: 9n },
  committed: 3n,
  memberIds: ['a'],
  holderId: 'a',
  isRebalancing: false,
  hasLeft: false,
  ...more,
})
const OPEN = { start: 0n, end: 9n, high: 12n }

test('a partition is stalled only when it lost its member, or stood still through a chosen watch', () => {
  const empty = { memberIds: [], holderId: undefined }
  const opaque = { memberIds: undefined, holderId: undefined }
  const both = (more) => [more, more]
  for (const [before, now, next, byDefault, watched = byDefault] of [
    [{}, {}, 3n, 'unknown busy-or-stuck', 'stalled watched'],
    [{}, empty, 3n, 'stalled member-lost'],
    [{}, { memberIds: ['b'], holderId: 'b' }, 3n, 'stalled member-lost'],
    [{}, { memberIds: ['b'], committed: 4n }, 4n, 'moving'],
    [{}, { memberIds: ['a', 'b'], holderId: 'b' }, 3n, 'unknown busy-or-stuck', 'stalled watched'],
    [{ memberIds: ['a', 'b'] }, {}, 3n, 'unknown busy-or-stuck', 'stalled watched'],
    [empty, {}, 3n, 'unknown busy-or-stuck', 'stalled watched'],
    [...both(opaque), 3n, 'unknown busy-or-stuck', 'stalled watched'],
    [...both(empty), 3n, 'no-members'],
    [...both({ isRebalancing: true }), 3n, 'unknown busy-or-stuck'],
    [...both({ committed: undefined }), 0n, 'unknown no-commit'],
    [{ committed: 5n }, {}, 3n, 'unknown no-commit'],
    [{}, {}, undefined, 'unknown unreadable'],
    [{}, { committed: 4n }, undefined, 'moving'],
    [{}, { committed: 10n }, null, 'unknown no-commit'],
    [{ log: { start: 0n, end: 3n, high: 3n } }, {}, 3n, 'moving'],
    [{}, { log: OPEN }, null, 'caught-up'],
    [...both({ log: OPEN, committed: 9n }), null, 'blocked'],
    [...both({ log: OPEN, committed: 12n }), null, 'caught-up'],
    [...both({ log: { start: 4n, end: 4n, high: 4n } }), null, 'unknown one-offset-gone'],
    [...both({ log: { start: 5n, end: 5n, high: 5n } }), null, 'lost'],
    [{}, { hasLeft: true }, 3n, 'left'],
  ]) {
    const found = [false, true].map((isWatched) => verdictOn(sight(before), sight(now), next, isWatched).join(' '))
    assert.deepEqual(found, [byDefault, watched])
  }
})

test('lag counts from the first uncommitted record, and is null where it is not known', () => {
  for (const [now, next, lag] of [
    [{}, 5n, 4],
    [{}, null, 0],
    [{}, undefined, 6],
    [{ log: OPEN, committed: 10n }, undefined, 2],
    [{ committed: undefined }, 0n, null],
    [{ committed: 10n }, null, null],
    [{ log: undefined }, undefined, null],
    [{ hasLeft: true }, null, null],
  ])
    assert.equal(lagOf(sight(now), next), lag)
})

test('the progress bar gives no estimate while nothing has moved', (t) => {
  const { isTTY } = process.stderr
  t.after(() => (process.stderr.isTTY = isTTY))
  process.stderr.isTTY = true
  let [now, shown] = [Date.now() + 2000, '']
  t.mock.method(Date, 'now', () => now)
  t.mock.method(process.stderr, 'write', (text) => (shown += text))
  for (const share of [0, 0.25]) {
    const progress = new Progress()
    now += 1000
    progress.update(share, 7)
    progress.stop()
  }
  assert.deepEqual([...new Set(shown.match(/7 records[\w |.]*/g))], ['7 records', '7 records | 3.0 s left'])
})

test('a mistyped flag is not repeated with its value', async () => {
  for (const args of [['--password=hunter2'], ['--sasl', 'me:hunter2']]) {
    const { code, stderr } = await command(['read', 'orders', ...args])
    assert.deepEqual([code, stderr.includes('hunter2'), stderr.includes('***')], [2, false, true], stderr)
  }
})

test('only caught-up, moving and left let group exit with 0', () => {
  const verdicts = ['caught-up', 'moving', 'left', 'stalled', 'no-members', 'blocked', 'lost', 'unknown']
  assert.deepEqual(verdicts.filter(isHealthy), ['caught-up', 'moving', 'left'])
})

test('a config file in Latin-1 is an error that names the cause', () => {
  const text = 'bootstrap.servers=a:1\nsasl.password=é'
  assert.throws(() => settingsIn(Buffer.from(text, 'latin1')).brokers(), /--config, which must be saved as UTF-8/)
  assert.deepEqual(settingsIn(text).brokers(), ['a:1'])
})
