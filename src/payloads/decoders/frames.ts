// What schema registries put before a payload.
import type { Buffer } from '../../support/globals'

export interface Frame {
  /** For messages, with its article. */
  name: string
  /** Where Confluent's API has the schema. Undefined for a frame of another registry. */
  path: string | undefined
  /** Undefined where it is compressed. */
  payload: Buffer | undefined
}

const GLUE_UNCOMPRESSED = 0
const GLUE_ZLIB = 5

/** The frame that the bytes would be in, judged by their start alone. */
export function frameOf(bytes: Buffer): Frame | undefined {
  if (bytes[0] === 0 && bytes.length >= 5) {
    const id = bytes.readUInt32BE(1)
    return { name: `a Schema Registry frame (schema id ${id})`, path: `schemas/ids/${id}`, payload: bytes.subarray(5) }
  }
  if (bytes[0] === 1 && bytes.length >= 17) {
    const guid = uuidAt(bytes, 1)
    // The GUID stays out of the name: in a bare datum that starts with a 1, those bytes are the user's data.
    return { name: 'a Schema Registry frame with a GUID', path: `schemas/guids/${guid}`, payload: bytes.subarray(17) }
  }
  if (bytes[0] === 3 && (bytes[1] === GLUE_UNCOMPRESSED || bytes[1] === GLUE_ZLIB) && bytes.length >= 18) {
    return {
      name: 'an AWS Glue frame',
      path: undefined,
      payload: bytes[1] === GLUE_ZLIB ? undefined : bytes.subarray(18),
    }
  }
  return undefined
}

function uuidAt(bytes: Buffer, start: number): string {
  return bytes.toString('hex', start, start + 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
}
