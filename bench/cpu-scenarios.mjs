/**
 * `relayed` records go out with a context of another trace, which the official overwrites and ours continues.
 */
export const SCENARIOS = [
  { name: '`eachMessage`, sampled', call: 'eachMessage', size: 1 },
  { name: '`eachMessage`, unsampled', call: 'eachMessage', size: 1, unsampled: true },
  { name: '`eachMessage`, sampled, metrics on', call: 'eachMessage', size: 1, metrics: true },
  { name: '`eachBatch` of 500', call: 'eachBatch', size: 500 },
  ...[
    { suffix: '' },
    { suffix: ', relayed', relayed: true },
    { suffix: ", relayed, `'replace'`", relayed: true, existingContext: 'replace' },
  ].flatMap(({ suffix, relayed, existingContext }) =>
    [
      { name: '`send` of one', size: 1 },
      { name: '`send` of 100', size: 100 },
      { name: '`send` of 100, `createSpans: false`', size: 100, options: { createSpans: false } },
    ].map((row) => ({
      ...row,
      name: row.name + suffix,
      call: 'send',
      relayed,
      options: { ...row.options, existingContext },
    })),
  ),
]
