import { traceparent } from './fakes.mjs'
import { encodeName, formatHop } from '../../dist/tracing/headers/hop.js'

/** A record as a service with lineage writes it. */
export function hopRecord(
  { service, topic, from = '', group = '', delay = 0, fate = from ? 'c' : '-', sampling = 's', ...more },
  n = 1,
) {
  const sentAt = Date.now()
  const hop = {
    service: encodeName(service),
    topic,
    sentAt,
    from,
    group: encodeName(group),
    causedAt: sentAt - delay,
    fate,
    sampling,
    trace: '',
    lost: '',
    alsoFrom: '',
    ...more,
  }
  return {
    value: 'v',
    headers: {
      traceparent: traceparent(n, sampling === 's' ? '01' : '00'),
      baggage: `kafka_otel.hop=${formatHop(hop)}`,
    },
  }
}

/** A hop of a map's JSON. */
export function hopReport({ from = null, records = 100, broken = 0, p95 = 40, ...more }) {
  return {
    from,
    alsoFrom: [],
    group: from && more.service,
    records,
    continued: from === null ? 0 : records - broken,
    afterHandler: 0,
    linked: 0,
    broken,
    unsampled: 0,
    sampled: records,
    delayMs: from === null ? null : { p50: p95 >> 1, p95, max: 2 * p95 },
    exampleTraceId: traceparent(1).slice(3, 35),
    newTraceId: broken > 0 ? traceparent(2).slice(3, 35) : null,
    ...more,
  }
}

export function groupLag(groupId, topic, lag = 0, ageMs, more) {
  const oldest = ageMs === undefined ? null : { partition: 0, ageMs }
  return { groupId, topic, lag, lagAtLeast: lag ?? 0, oldest, members: 1, clientIds: [`${groupId}-client`], ...more }
}

/** The map of an hour with these hops, in whose topics every record is traced. */
export function mapOf(hops, groups = [], more) {
  const names = new Set([...hops.flatMap(({ from, to }) => [from ?? to, to]), ...groups.map(({ topic }) => topic)])
  const topics = [...names].map((topic) => {
    const records = hops.reduce((sum, hop) => sum + (hop.to === topic ? hop.records : 0), 0)
    const statuses = { valid: { count: records }, repaired: { count: 0 }, invalid: { count: 0 }, absent: { count: 0 } }
    return { topic, records, statuses, sampled: records }
  })
  const until = Date.UTC(2026, 0, 1, 12)
  return { complete: true, since: until - 3_600_000, until, topics, groups, hops, ...more }
}

/** Each service reads a few topics and writes a few, mostly further on, and now and then back. */
export function randomMap(seed, services, hopCount) {
  const below = (limit) => (seed = (seed * 48_271) % 2_147_483_647) % limit
  const topic = (n) => `com.acme.eu-west-1.commerce.${['orders', 'stock', 'mail'][n % 3]}.event-${n}.v1`
  const hops = new Map()
  for (let n = 0; n < hopCount; n++) {
    const own = n < services ? n : below(services)
    const [from, to] = [below(2 * own + 1), below(8) === 0 ? below(2 * own + 1) : 2 * own + 1 + below(2)]
    const hop = { service: `service-${own}`, from: own === 0 ? null : topic(from), to: topic(own === 0 ? 0 : to) }
    hops.set(JSON.stringify(hop), hopReport({ ...hop, p95: 20 + below(3000), broken: below(40) === 0 ? 3 : 0 }))
  }
  const reads = new Map([...hops.values()].flatMap(({ group, from }) => (from ? [[group + from, [group, from]]] : [])))
  return mapOf(
    [...hops.values()],
    [...reads.values()].map(([group, from]) => groupLag(group, from)),
  )
}
