export { json } from './json'
export { text } from './text'

export type { Decoder } from './decoder'
