// Node's globals are getters, called anew at each use. Requiring their modules instead would break ES module bundles.
export const { Buffer, performance } = globalThis
export type Buffer = globalThis.Buffer

/** Jest's jsdom environment hides this one. */
export const TextDecoder: typeof globalThis.TextDecoder = globalThis.TextDecoder ?? require('node:util').TextDecoder
