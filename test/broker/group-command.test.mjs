import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  committedOffset,
  createTopic,
  deleteBefore,
  plainKafka,
  produce,
  setOffsets,
  uniqueName,
  until,
  using,
} from '../support/broker.mjs'
import { command, onTerminal, reports } from '../support/command.mjs'
import { TRACE_ID, TRACEPARENT } from '../support/fakes.mjs'
import { start } from '../support/programs.mjs'

const orders = (length, partition = 0) =>
  Array.from({ length }, (_, n) => ({
    key: `order-${n}`,
    value: 'v',
    partition,
    headers: { traceparent: TRACEPARENT },
  }))
const verdicts = ({ partitions }) => partitions.map(({ verdict, lag, next }) => [verdict, lag, next?.metadata.offset])

/** Commits partition 1 slowly, and never gets past offset 3 of partition 0. */
async function startGroup(t, groupId, topic) {
  const consumer = plainKafka().consumer({ groupId, maxWaitTimeInMs: 100 })
  t.after(() => consumer.disconnect())
  await consumer.subscribe({ topic, fromBeginning: true })
  async function eachMessage({ partition, message, pause }) {
    if (partition === 0 && message.offset === '2') pause()
    if (partition === 1) await new Promise((resolve) => setTimeout(resolve, 100))
  }
  await consumer.run({ eachMessage, autoCommitThreshold: 1, partitionsConsumedConcurrently: 3 })
  await until(async () => (await committedOffset(groupId, topic)) === '3', 'the commit')
}

test('it tells a stalled partition from a moving and an empty one, and names its record, trace and member', async (t) => {
  const topic = await createTopic({ partitions: 3 })
  await produce(topic, [...orders(10), ...orders(1000, 1)])
  const groupId = `${topic} it's $(touch here)`
  await startGroup(t, groupId, topic)
  const [{ code, report }, { stdout }] = await Promise.all([
    reports(['group', `${topic} *`, '--watch', '700ms']),
    onTerminal('stdout', ['group', groupId, '--watch', '700ms']),
  ])
  const [stalled, moving, empty] = report.partitions
  assert.deepEqual([code, report.state, report.members, report.complete], [1, 'Stable', 1, true])
  assert.deepEqual(
    [
      stalled.verdict,
      stalled.committed,
      stalled.end,
      stalled.lag,
      stalled.next.key,
      stalled.next.trace.traceId,
      stalled.member.clientId,
    ],
    ['stalled', '3', '10', 7, 'order-3', TRACE_ID, 'tests'],
  )
  assert.deepEqual([moving.verdict, empty.verdict, empty.lag], ['moving', 'caught-up', 0])

  assert.match(stdout, /stalled: Nothing was committed in the 700 ms that you chose/)
  assert.doesNotMatch(stdout, /reset-offsets/)
})

test('with default settings, a busy member is not blamed, one that goes is evidence, and an old topic is left', async (t) => {
  const [topic, old] = await Promise.all([createTopic(), createTopic()])
  await Promise.all([produce(topic, orders(300)), produce(old, orders(5))])
  const [busy, dying] = [`${topic}-busy`, `${topic}-dying`]
  await Promise.all([setOffsets(busy, topic, 0), setOffsets(busy, old, 1), setOffsets(dying, topic, 0)])
  let handled = 0
  const working = plainKafka().consumer({ groupId: busy })
  t.after(() => working.disconnect())
  await working.subscribe({ topic })
  await working.run({ eachMessage: () => sleep(100).then(() => handled++) })
  const failing = plainKafka().consumer({ groupId: dying })
  t.after(() => failing.disconnect())
  await failing.subscribe({ topic })
  await failing.run({ eachMessage: () => sleep(100).then(() => Promise.reject(new Error('poison'))) })
  const tellsOfItsWait = `data:text/javascript,import timers from 'node:timers/promises'; const { setTimeout } = timers;
    timers.setTimeout = (millis, ...rest) => (millis === 5000 && console.error('waiting'), setTimeout(millis, ...rest))`
  const run = start(process.execPath, ['--import', tellsOfItsWait, 'dist/cli/main.js', 'group', busy, dying])
  const inWords = onTerminal('stdout', ['group', busy])
  await until(() => run.stderr.includes('waiting'), 'the first look')
  await failing.disconnect()
  const [trace, map] = await Promise.all([reports(['trace', TRACE_ID, old]), reports(['map', old])])
  const lines = (await run.done).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  const findings = ({ partitions }) =>
    Object.fromEntries(partitions.map(({ topic, verdict, reason, lag }) => [topic, [verdict, reason, lag]]))
  assert.deepEqual(lines.map(findings), [
    { [topic]: ['unknown', 'busy-or-stuck', 300], [old]: ['left', null, null] },
    { [topic]: ['stalled', 'member-lost', 300] },
  ])
  assert.ok(handled > 10)
  assert.match((await inWords).stdout, /unknown: Busy or stuck/)
  assert.deepEqual([trace.report.groups, map.report.groups], [[], []])
})

test('markers and aborted records are no backlog; an open transaction, a loss and a stopped group are told apart', async () => {
  const [topic, prefix] = [await createTopic({ partitions: 3 }), uniqueName('group')]
  await produce(topic, orders(10))
  await using(plainKafka().producer({ transactionalId: topic }), async (producer) => {
    const write = async (partition) => {
      const transaction = await producer.transaction()
      await transaction.send({ topic, messages: orders(2, partition) })
      return transaction
    }
    await (await write(1)).commit()
    await (await write(1)).abort()
    await Promise.all([setOffsets(`${prefix}-a`, topic, 10, 2, 0), setOffsets(`${prefix}-b`, topic, 2, 1, 0)])
    await deleteBefore(topic, 5)
    const well = await reports(['group', `${prefix}-a`, '--watch', '200ms'])
    assert.deepEqual(
      [well.code, verdicts(well.report)],
      [0, Array.from({ length: 3 }, () => ['caught-up', 0, undefined])],
    )
    const traced = (await reports(['trace', TRACE_ID, topic])).report.records.find(
      ({ metadata }) => metadata.partition === 1,
    )
    assert.equal(traced.groups.find(({ groupId }) => groupId === `${prefix}-a`).lag, 0)
    const open = await write(2)
    await setOffsets(`${prefix}-uncommitted`, topic, 10, 6, 2)
    const { code, lines } = await reports(['group', `${prefix}-*`, '--watch', '200ms'])
    const hidden = await Promise.all(
      [['trace', TRACE_ID], ['doctor'], ['map'], ['dead-letters'], ['replay']].map((verb) =>
        reports([...verb, topic, '--json']),
      ),
    )
    await open.abort()
    for (const { report, stderr } of hidden)
      assert.deepEqual([report.complete, /open transaction holds back .*partition 2/.test(stderr)], [false, true])
    assert.deepEqual(verdicts(lines[2])[2], ['caught-up', 0, undefined])
    assert.deepEqual(
      [code, verdicts(lines[1])],
      [
        1,
        [
          ['lost', 5, '5'],
          ['no-members', 5, '1'],
          ['blocked', 0, undefined],
        ],
      ],
    )
  })
  assert.match((await command(['group', prefix])).stderr, /does not exist/)
})

test('a group that has gone with no commit is not called well', async () => {
  const topic = await createTopic()
  await using(plainKafka().consumer({ groupId: topic, maxWaitTimeInMs: 100 }), async (consumer) => {
    await consumer.subscribe({ topic })
    await consumer.run({ eachMessage: async () => {} })
  })
  const args = ['group', topic, '--watch', '0s']
  const [{ code }, { stdout }] = await Promise.all([command(args), onTerminal('stdout', args)])
  assert.deepEqual([code, /no commit, so what it reads is not known/.test(stdout)], [1, true])
})

test("a read with a service's group asks at a terminal, is refused elsewhere without --yes, and prints the way back", async () => {
  const topic = await createTopic()
  await produce(topic, orders(100))
  await setOffsets(topic, topic, 1)
  function answer(text, ...more) {
    const terminal = 'data:text/javascript,process.stdin.isTTY=process.stderr.isTTY=true'
    const program = start(process.execPath, [
      '--import',
      terminal,
      'dist/cli/main.js',
      'read',
      topic,
      '--group',
      topic,
      ...more,
    ])
    program.child.stdin.end(text)
    return program.done
  }
  for (const text of ['n\n', ''])
    assert.deepEqual([(await answer(text)).code, await committedOffset(topic, topic)], [2, '1'])
  const unasked = await command(['read', topic, '--group', topic])
  assert.deepEqual([unasked.code, unasked.stdout, await committedOffset(topic, topic)], [2, '', '1'])
  assert.match(unasked.stderr, /pass --yes/)
  const wayBack = new RegExp(`--group ${topic} --topic ${topic}:0 --reset-offsets --to-offset 1 --execute`)
  for (const read of [() => answer('y\n'), () => command(['read', topic, '--group', topic, '--yes'])]) {
    assert.match((await read()).stderr, wayBack)
    assert.equal(await committedOffset(topic, topic), '100')
    await setOffsets(topic, topic, 1)
  }
})

test('trace names a group that has stopped before an earlier record, and finds a trace by any header', async () => {
  const [first, second] = await Promise.all([createTopic(), createTopic()])
  await produce(first, [{ value: 'v', headers: { traceparent: TRACEPARENT, 'order-id': first } }])
  await produce(second, orders(1))
  await setOffsets(first, first, 0)
  const args = ['trace', '--header', `order-id=${first}`, first, second]
  const { report } = await reports(args)
  assert.deepEqual(
    [report.records.map(({ groups }) => groups), report.groups],
    [[[{ groupId: first, committed: '0', passed: false, lag: 1 }], []], []],
  )
  assert.match(
    (await onTerminal('stdout', args)).stdout,
    new RegExp(`${first} has not committed it: at offset 0, lag 1`),
  )
})
