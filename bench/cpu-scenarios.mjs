/** `must` is the most that ours may cost, as a share of the official instrumentation's cost. */
export const SCENARIOS = [
  { name: '`eachMessage`, sampled', call: 'eachMessage', size: 1, must: 0.45 },
  { name: '`eachMessage`, unsampled', call: 'eachMessage', size: 1, unsampled: true, must: 0.35 },
  { name: '`eachMessage`, sampled, metrics on', call: 'eachMessage', size: 1, metrics: true, must: 0.6 },
  { name: '`eachBatch` of 500', call: 'eachBatch', size: 500, must: 0.12 },
  ...[false, true].flatMap((relayed) => {
    const suffix = relayed ? ', carrying a context' : ''
    return [
      { name: `\`send\` of one${suffix}`, call: 'send', size: 1, relayed, must: 0.95 },
      { name: `\`send\` of 100${suffix}`, call: 'send', size: 100, relayed, must: 0.95 },
      {
        name: `\`send\` of 100, \`createSpans: false\`${suffix}`,
        call: 'send',
        size: 100,
        relayed,
        options: { createSpans: false },
        must: 0.25,
      },
    ]
  }),
]
