/**
 * `must` is the most that ours may cost, as a share of the official instrumentation's cost.
 * `relayed` records go out with a context of another trace, which the official overwrites and ours continues.
 */
export const SCENARIOS = [
  { name: '`eachMessage`, sampled', call: 'eachMessage', size: 1, must: 0.45 },
  { name: '`eachMessage`, unsampled', call: 'eachMessage', size: 1, unsampled: true, must: 0.35 },
  { name: '`eachMessage`, sampled, metrics on', call: 'eachMessage', size: 1, metrics: true, must: 0.6 },
  { name: '`eachBatch` of 500', call: 'eachBatch', size: 500, must: 0.12 },
  ...[
    { suffix: '' },
    { suffix: ', relayed', relayed: true },
    { suffix: ", relayed, `'replace'`", relayed: true, existingContext: 'replace' },
  ].flatMap(({ suffix, relayed, existingContext }) =>
    [
      { name: '`send` of one', size: 1, must: 0.95 },
      { name: '`send` of 100', size: 100, must: 0.95 },
      { name: '`send` of 100, `createSpans: false`', size: 100, options: { createSpans: false }, must: 0.25 },
    ].map((row) => ({
      ...row,
      name: row.name + suffix,
      call: 'send',
      relayed,
      options: { ...row.options, existingContext },
    })),
  ),
]
