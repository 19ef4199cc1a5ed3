import { FormatError } from './decoder'
import { text } from './text'

/** Sixteen times Kafka's default record size. A parse blocks the event loop, and with it the heartbeat. */
const MAX_BYTES = 16 * 1024 * 1024

const utf8 = text()

export function checkSize(bytes: Uint8Array): void {
  if (bytes.length > MAX_BYTES) throw new FormatError(`${bytes.length} bytes, and the limit is ${MAX_BYTES}`)
}

/** The Schema Registry frame: a zero byte, then the schema's id in four. */
export function registryHint(bytes: Uint8Array): string | undefined {
  if (bytes.length < 5 || bytes[0] !== 0) return undefined
  const id = new DataView(bytes.buffer, bytes.byteOffset).getUint32(1)
  return `it starts like a Schema Registry frame (schema id ${id}): use a registry client as the decoder`
}

/** The text of a JSON, CSV or XML payload: UTF-16 where a byte-order mark says so, else UTF-8. */
export function documentText(bytes: Uint8Array): string {
  checkSize(bytes)
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return text('utf-16le')(bytes)
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return text('utf-16be')(bytes)
  const hint = registryHint(bytes)
  if (hint !== undefined) throw new FormatError(`not text; ${hint}`)
  return utf8(bytes)
}
