/** `relayed` records go out with a context of another trace, which the official overwrites and ours continues. */
export const SCENARIOS = [
  { name: '`eachMessage`', call: 'eachMessage', size: 1 },
  { name: '`eachMessage`, metrics on', call: 'eachMessage', size: 1, metrics: true },
  { name: '`send` of one', call: 'send', size: 1 },
  { name: '`send` of 100', call: 'send', size: 100 },
  { name: '`send` of 100 relayed records', call: 'send', size: 100, relayed: true },
]

/** A record that is consumed and sent on, with the baggage that it has when every service uses the option. */
export const HOPS = [
  { name: 'Tracing alone' },
  { name: '`lineage`', options: { lineage: true }, baggage: 'kafka_otel.hop=1~shop~orders~loyw3v28~~~0~-s~b9f3826d' },
  { name: '`pipeline`', options: { pipeline: true }, baggage: 'kafka_otel.origin=orders@1700000000000' },
].map((hop) => ({ ...hop, call: 'hop', size: 1 }))
