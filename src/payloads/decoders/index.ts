export { stringifyJson } from './exact-json'
export { boolean, double, float, int, long, short, uuid } from './java'
export { json } from './json'
export { text } from './text'

export type { BytesDecoder, Decoder, RecordPart } from './decoder'
export type { StandardSchema, Validation } from './json'
export type { EncodingOption } from './document'
