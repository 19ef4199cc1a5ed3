export { boolean, double, float, int, long, short, uuid } from './java'
export { json } from './json'
export { text } from './text'

export type { Decoder } from './decoder'
