/** A test's options, for floods, long catch-ups and servers of its own, which would make `npm test` slow. */
export const IN_CI = { skip: !process.env.CI && 'set CI=true to run it' }
