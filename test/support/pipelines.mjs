import { traceparent } from './fakes.mjs'
import { encodeName, formatHop } from '../../dist/tracing/headers/hop.js'

/** A record as a service with lineage writes it. */
export function hopRecord(
  { service, topic, from = '', group = '', delay = 0, fate = from ? 'c' : '-', sampling = 's' },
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
  }
  return {
    value: 'v',
    headers: {
      traceparent: traceparent(n, sampling === 's' ? '01' : '00'),
      baggage: `kafka_otel.hop=${formatHop(hop)}`,
    },
  }
}
