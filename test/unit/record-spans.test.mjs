// Each record has one span in its own trace, and the work on it runs inside, however it is consumed.
import assert from 'node:assert/strict'
import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { test } from 'node:test'
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import { context, trace } from '@opentelemetry/api'
import { ParentBasedSampler, TraceIdRatioBasedSampler } from '@opentelemetry/sdk-trace'
import fc from 'fast-check'
import { activeRecord, deadLetter, eachEvent, traceProducer, withRecordSpan } from 'kafka-otel'
import { fakeStream, streamMessage } from '../support/fake-stream.mjs'
import {
  batchOf,
  deliver,
  deliverBatch,
  fakeProducer,
  record,
  SEED,
  traceparent,
  tracedHandlers,
} from '../support/fakes.mjs'
import { recordMetrics, valuesBy } from '../support/metrics.mjs'
import {
  assertAllEnded,
  idOf,
  inSpan,
  linksOf,
  named,
  only,
  parentOf,
  recordingProvider,
  spans,
  traceOf,
} from '../support/recorder.mjs'

/** Record n, from 1, is in trace n. */
const orders = (count, from = 1) =>
  batchOf(Array.from({ length: count }, (_, n) => ({ traceparent: traceparent(from + n) })))
const numberOf = (traceId) => (traceId?.startsWith('0000000000') ? Number.parseInt(traceId, 16) : 'other')
const activeNumber = () => numberOf(trace.getActiveSpan()?.spanContext().traceId)
const recordSpans = () => named('process orders').filter((span) => 'messaging.kafka.offset' in span.attributes)
const batchSpan = () => named('process orders').find((span) => 'messaging.batch.message_count' in span.attributes)
const failures = () =>
  recordSpans()
    .map(({ attributes: a }) => `${a['messaging.kafka.offset']} ${a['error.type'] ?? 'ok'}`)
    .sort()
const millis = ([seconds, nanos]) => (seconds % 1e6) * 1000 + nanos / 1e6
const at = (message) => ({ topic: 'orders', partition: 2, message })

function sending(options) {
  const client = fakeProducer()
  const producer = traceProducer(client, options)
  const send = (...messages) => producer.send({ topic: 'out', messages: messages.length ? messages : [{ value: 'v' }] })
  return { send, client, traces: () => client.sent.map(({ headers }) => numberOf(headers.traceparent.slice(3, 35))) }
}

async function inLoop(messages, work) {
  for (const message of messages) await work(message)
}

const WAYS = {
  'for…of in an awaited helper': inLoop,
  async 'for await'(messages, work) {
    for await (const message of messages) await work(message)
  },
  async 'entries()'(messages, work) {
    for (const [, message] of messages.entries()) await work(message)
  },
  'Promise.all over map': (messages, work) => Promise.all(messages.map(work)),
  'flatMap of a filtered slice': (messages, work) => Promise.all(messages.slice().filter(Boolean).flatMap(work)),
  'forEach that nobody awaits': (messages, work) => messages.forEach(work),
  'withRecordSpan by index': async (messages, work) => {
    for (let n = 0; n < messages.length; n++) await withRecordSpan(at({ ...messages[n] }), work)
  },
  'eachEvent in a loop': (messages, work) => inLoop(messages, (message) => eachEvent(work)(at(message))),
  'a loop that only starts the work'(messages, work) {
    const started = []
    for (const message of messages) started.push(work(message))
    return Promise.all(started)
  },
}

for (const [name, way] of Object.entries(WAYS)) {
  test(`in a batch, with ${name}, each send is under its record's one span`, async () => {
    const { send, traces } = sending()
    await deliverBatch(orders(3), async ({ batch }) => {
      await way(batch.messages, () => turn().then(() => send()))
      await sleep(5)
      await send()
    })
    assert.deepEqual(traces(), [1, 2, 3, 'other'])
    assert.deepEqual(named('send out').map(parentOf), [...recordSpans(), batchSpan()].map(idOf))
    for (const span of recordSpans()) assert.deepEqual(linksOf(span), [parentOf(span), idOf(batchSpan())])
  })
}

test("a record's span covers its turns, and otherwise the batch", async () => {
  await deliverBatch(orders(3), async ({ batch: { messages } }) => {
    await sleep(20)
    for (let pass = 0; pass < 2; pass++) await inLoop(messages.slice(0, 2), () => sleep(5))
    await sleep(20)
  })
  const [first, second, third, batch] = spans.map(({ startTime, endTime }) => [millis(startTime), millis(endTime)])
  assert.ok(first[0] > batch[0] + 15 && first[0] < second[0] && second[0] < first[1] && second[1] < batch[1] - 15)
  assert.ok(third[0] === batch[0] && third[1] > batch[1] - 15)
})

test("a batch of one is in its record's trace, and recordSpans: false keeps to the batch's span", async () => {
  const { send, traces } = sending()
  await deliverBatch(orders(1), () => send())
  assert.deepEqual([traces(), named('process orders').length], [[1], 1])
  spans.length = 0
  const batch = orders(2)
  await deliverBatch(batch, () => inLoop(batch.messages, () => send()), { recordSpans: false })
  assert.deepEqual(
    [traces(), only('process orders'), Reflect.ownKeys(batch.messages)],
    [[1, 'other', 'other'], batchSpan(), ['0', '1', 'length']],
  )
})

test('the array compares, copies and serialises as an untraced one', async () => {
  const plain = orders(3).messages
  await deliverBatch(orders(3), ({ batch: { messages } }) => {
    const [first] = messages
    assert.deepEqual(
      [messages, [...messages], Array.from(messages), messages.slice(), first],
      [plain, plain, plain, plain, plain[0]],
    )
    assert.deepEqual(
      [JSON.stringify(messages), inspect(messages), structuredClone(messages)],
      [JSON.stringify(plain), inspect(plain), structuredClone(plain)],
    )
    assert.equal(activeNumber(), 'other')
  })
})

for (const createSpans of [true, false]) {
  test(`a send outside a turn continues the record that it has come from, with createSpans: ${createSpans}`, async () => {
    const { send, traces } = sending({ createSpans })
    await deliverBatch(orders(2), async ({ batch: { messages } }) => {
      const [one, two] = messages
      await send(...messages.map(() => ({ value: 'invoice' })))
      await send(...(await Promise.all(messages.map(async () => ({ value: 'invoice' })))))
      await send({ value: two.value }, { value: 'v', headers: { ...one.headers } }, { value: Buffer.from(one.value) })
    })
    assert.deepEqual(traces(), [1, 2, 1, 2, 2, 1, 'other'])
    const under = new Set(recordSpans().map(idOf))
    assert.equal(named('create out').filter((span) => under.has(parentOf(span))).length, createSpans ? 6 : 0)
  })
}

test("at 1%, each record follows its producer's sampling, whatever becomes of the batch", async () => {
  const tracerProvider = recordingProvider({
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(0) }),
  })
  const { send, client } = sending({ tracerProvider })
  const batch = batchOf(
    Array.from({ length: 100 }, (_, n) => ({ traceparent: traceparent(n + 1, n === 40 ? '01' : '00') })),
  )
  await deliverBatch(batch, () => send(...batch.messages.map(() => ({ value: 'v' }))), { tracerProvider })
  assert.deepEqual(
    spans.map((span) => `${span.name} ${numberOf(traceOf(span))}`),
    ['create out 41', 'process orders 41'],
  )
  assert.equal(client.sent.filter(({ headers }) => headers.traceparent.endsWith('01')).length, 1)
})

test('a failure is on the record that threw it, on all after a bulk insert, and on none after a break', async () => {
  const fail = () => Promise.reject(new RangeError('no'))
  const atThird = (message) => (message.offset === '2' ? fail() : turn())
  async function breakThenFail(messages) {
    for (const message of messages) if (message.offset === '1') break
    await sleep(2).then(fail)
  }
  for (const [handler, expected] of [
    [(messages) => inLoop(messages, atThird), ['0 ok', '1 ok', '2 RangeError']],
    [(messages) => Promise.all(messages.map(atThird)), ['0 ok', '1 ok', '2 RangeError', '3 ok']],
    [(messages) => inLoop(messages, turn).then(fail), ['0 RangeError', '1 RangeError', '2 RangeError', '3 RangeError']],
    [breakThenFail, ['0 ok', '1 ok']],
  ]) {
    spans.length = 0
    await assert.rejects(
      deliverBatch(orders(4), ({ batch }) => handler(batch.messages)),
      RangeError,
    )
    await turn()
    assert.deepEqual([failures(), batchSpan().attributes['error.type']], [expected, 'RangeError'])
  }
})

for (const recordSpans of [true, false]) {
  test(`records that eachEvent parks in a batch are counted with their error, with recordSpans: ${recordSpans}`, async () => {
    const { meterProvider, collect } = recordMetrics()
    const handle = eachEvent(({ metadata }) => metadata.offset === '0' || JSON.parse('{'), {
      onError: deadLetter(fakeProducer(), 'dlq'),
    })
    await deliverBatch(orders(3), ({ batch }) => inLoop(batch.messages, (message) => handle(at(message))), {
      meterProvider,
      recordSpans,
    })
    assert.deepEqual(await valuesBy(collect, 'messaging.client.consumed.messages', 'error.type'), {
      undefined: 1,
      SyntaxError: 2,
    })
  })
}

test('a record that is left unresolved and untouched has no span, and is neither counted nor repeated', async () => {
  const { meterProvider, collect } = recordMetrics()
  let due = 0
  async function eachBatch({ batch, resolveOffset }) {
    for (const message of batch.messages) {
      if (Number(message.offset) > due) return
      await turn()
      resolveOffset(message.offset)
    }
  }
  const handlers = tracedHandlers({ eachBatch, eachBatchAutoResolve: false }, { meterProvider })
  const fetch = (from) =>
    handlers.eachBatch({ batch: { ...orders(4), messages: orders(4).messages.slice(from) }, resolveOffset() {} })
  for (; due < 4; due++) await fetch(due).then(() => fetch(due + 1))
  const counted = (name) => valuesBy(collect, name, 'messaging.destination.name')
  assert.deepEqual(
    [failures(), await counted('messaging.client.consumed.messages'), await counted('kafka_otel.record.redeliveries')],
    [['0 ok', '1 ok', '2 ok', '3 ok'], { orders: 4 }, { orders: 0 }],
  )
})

async function streamOf(count, from = 1, options) {
  const made = await fakeStream(options)
  for (let n = 0; n < count; n++) made.stream.push(streamMessage(n, { traceparent: traceparent(from + n) }))
  made.stream.push(null)
  return made
}

test('each turn of a loop over a stream is its record, and the outer context is back after any end', async () => {
  const { meterProvider, collect } = recordMetrics()
  for (const ending of ['end', 'break', 'throw']) {
    const { send, traces } = sending()
    const { stream } = await streamOf(3, 1, { meterProvider })
    await inSpan('run', async (run) => {
      try {
        for await (const message of stream) {
          await send()
          assert.equal(withRecordSpan(message, idOf), idOf(trace.getActiveSpan()))
          if (message.offset === 1n && ending === 'break') break
          if (message.offset === 1n && ending === 'throw') throw ending
        }
      } catch (error) {
        assert.equal(error, 'throw')
      }
      assert.deepEqual([trace.getActiveSpan() === run, activeRecord()], [true, undefined])
    })
    assert.deepEqual(traces(), ending === 'end' ? [1, 2, 3] : [1, 2])
  }
  assert.deepEqual(
    [recordSpans().length, await valuesBy(collect, 'messaging.client.consumed.messages', 'error.type')],
    [7, { undefined: 7 }],
  )
})

test('a stream that is piped works on each record in its span, and a failure is on that span', async () => {
  const { send, traces } = sending()
  const write = ({ offset }, _, done) => void send().then(() => done(offset === 2n ? new RangeError('no') : null))
  await assert.rejects(pipeline((await streamOf(4)).stream, new Writable({ objectMode: true, write })), RangeError)
  assert.deepEqual(
    [traces(), failures()],
    [
      [1, 2, 3],
      ['0 ok', '1 ok', '2 RangeError'],
    ],
  )
})

test("code that reads a batch's iterator ahead, or leaves it standing, puts no work under another record", async () => {
  await deliverBatch(orders(4), async ({ batch: { messages } }) => {
    for await (const { offset } of Readable.from(messages)) {
      await turn()
      assert.ok([Number(offset) + 1, 'other'].includes(activeNumber()))
    }
    messages.entries().next()
  })
  assert.deepEqual(failures(), ['0 ok', '1 ok', '2 ok', '3 ok'])
})

test('a turn that is left standing ends when its consumer closes', async () => {
  const { stream, consumer } = await streamOf(2)
  await (async () => {
    assert.equal((await stream[Symbol.asyncIterator]().next()).value.offset, 0n)
    assert.equal(activeNumber(), 1)
  })()
  assert.equal(activeNumber(), 'other')
  await consumer.close()
  assert.equal(recordSpans().length, 1)
})

/** A program is a list of steps, of which a loop has a program as its body. */
const { program } = fc.letrec((tie) => ({
  program: fc.array(tie('step'), { maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('look', 'tick', 'wait', 'break', 'throw'),
    fc.record({ way: fc.constantFrom('for', 'forAwait', 'map', 'stream'), source: fc.nat(1), body: tie('program') }),
  ),
}))

test("in random nestings of loops, awaits, breaks and throws, no work is under another record's span", async () => {
  async function run(steps, arrays, expected) {
    for (const step of [...steps, 'look']) {
      if (step === 'look') assert.equal(activeNumber(), expected)
      else if (step === 'tick') await undefined
      else if (step === 'wait') await turn()
      else if (step === 'break') return true
      else if (step === 'throw') throw step
      else await loop(step, arrays).catch((error) => assert.equal(error, 'throw'))
    }
    return false
  }
  async function loop({ way, source, body }, arrays) {
    const own = ({ headers }) => numberOf((headers.traceparent ?? headers.get('traceparent')).slice(3, 35))
    const turnOf = (message) => run(body, arrays, own(message))
    if (way === 'map') {
      const failed = (await Promise.allSettled(arrays[source].map(turnOf))).map(({ reason }) => reason ?? 'throw')
      for (const reason of failed) assert.equal(reason, 'throw')
    } else if (way === 'for') {
      for (const message of arrays[source]) if (await turnOf(message)) break
    } else {
      for await (const message of way === 'stream' ? (await streamOf(2, 50)).stream : arrays[source])
        if (await turnOf(message)) break
    }
  }
  const property = fc.asyncProperty(program, program, async (...programs) => {
    const batches = [orders(2, 1), orders(2, 11)]
    const arrays = batches.map(({ messages }) => messages)
    await Promise.all(
      batches.map((batch, n) =>
        deliverBatch(batch, () =>
          turn()
            .then(() => run(programs[n], arrays, 'other'))
            .catch((error) => assert.equal(error, 'throw')),
        ),
      ),
    )
    assertAllEnded()
    const ofBatches = recordSpans()
      .map((span) => numberOf(traceOf(span)))
      .filter((n) => n < 50)
    assert.deepEqual(ofBatches.sort(), [1, 11, 12, 2])
    spans.length = 0
  })
  await fc.assert(property, { ...SEED, numRuns: 300 })
})

/** The worker runs in the context of the handler that found it idle. */
function queueOf(work) {
  const waiting = []
  let worker
  async function drain() {
    while (waiting.length > 0) await turn().then(() => work(waiting.shift()))
  }
  return { push: (given) => void (waiting.push(given), (worker ??= drain())), done: () => worker }
}

const SEVEN = Array.from({ length: 7 }, (_, n) => record({ traceparent: traceparent(n + 1) }, { offset: String(n) }))
const fates = ({ sent }) => sent.map(({ headers }) => headers.baggage.split('~')[7][0]).join('')

test("a queue's worker keeps each trace with withRecordSpan, and is told so once without it", async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  async function through(handlerFor) {
    const { send, traces, client } = sending({ lineage: true })
    const handler = handlerFor(send)
    const { eachMessage } = tracedHandlers({ eachMessage: handler.push }, { lineage: true })
    for (const given of structuredClone(SEVEN)) eachMessage(given)
    await handler.done()
    return [traces().join(''), fates(client), warn.mock.callCount()]
  }
  const forgetting = (send) => ({
    push: () =>
      void turn()
        .then(() => send())
        .then(() => send()),
    done: () => sleep(20),
  })
  assert.deepEqual((await through(forgetting))[2], 0)
  spans.length = 0
  assert.deepEqual(await through((send) => queueOf((given) => withRecordSpan(given, () => send()))), [
    '1234567',
    'ccccccc',
    0,
  ])
  for (const span of spans) assert.ok(span.links.every((link) => link.context.traceId === traceOf(span)))
  assert.deepEqual(await through((send) => queueOf(() => send())), ['1111111', 'aaaaaaa', 1])
})

test("a send that its handler awaits lies inside the handler's span", async () => {
  const { send } = sending()
  for (let n = 0; n < 300; n++) {
    await deliver(record({}), () => sleep(n % 50 ? 0 : 1).then(() => send()))
    const [inner, outer] = spans.splice(0)
    assert.ok(millis(inner.startTime) >= millis(outer.startTime) && millis(inner.endTime) <= millis(outer.endTime))
  }
})

test("producerHook and consumerHook get each record's span, if it records", async () => {
  const hook = (span, { topic, message }) => span.setAttribute('seen', `${topic} ${message.value}`)
  const options = { producerHook: hook, consumerHook: hook }
  const { send } = sending(options)
  await deliver(record({ traceparent: traceparent(1) }), () => send({ value: 'a' }, { value: 'b' }), options)
  await deliverBatch(orders(2), () => {}, options)
  await deliver(record({ traceparent: traceparent(1, '00') }), () => {}, {
    consumerHook: () => assert.fail('unsampled'),
  })
  assert.deepEqual(
    spans.map(({ attributes }) => attributes.seen),
    ['out a', 'out b', undefined, 'orders v', 'orders v', 'orders v', undefined],
  )
})

test('under a context manager that cannot attach, each record still has its span, and one line says so', async (t) => {
  const warn = t.mock.method(console, 'warn', () => {})
  const manager = context._getContextManager()
  manager.attach = undefined
  t.after(() => delete manager.attach)
  await deliverBatch(orders(2), ({ batch }) => inLoop(batch.messages, () => assert.equal(activeNumber(), 'other')))
  assert.deepEqual([failures(), warn.mock.callCount()], [['0 ok', '1 ok'], 1])
})

test("a sampled record's span has no link to a batch's span that is not stored", async () => {
  const tracerProvider = recordingProvider({
    sampler: new ParentBasedSampler({ root: new TraceIdRatioBasedSampler(0) }),
  })
  await deliverBatch(orders(2), () => {}, { tracerProvider })
  assert.equal(batchSpan(), undefined)
  assert.deepEqual(
    recordSpans().flatMap((span) => linksOf(span).filter((id) => id !== parentOf(span))),
    [],
  )
  assert.equal(recordSpans().length, 2)
})
