import { readFileSync } from 'node:fs'
import { boolean, double, float, int, long, short, text, uuid } from '../../payloads/decoders/index'
import { FormatError } from '../../payloads/decoders/decoder'
import type { Decoder } from '../../payloads/decoders/decoder'
import { documentText } from '../../payloads/decoders/document'
import { scanJson } from '../../payloads/decoders/exact-json'
import type { ConnectionSettings } from '../connection/settings'
import { JsonText } from '../terminal'

export type Format = Decoder<unknown>

export interface FormatFlags {
  logicalTypes?: boolean
  framed?: boolean
}

/** Tools that take the output, such as jq, recurse. */
const MAX_JSON_DEPTH = 4096

/** The payload's own text on one line, so that every number and every key stays as it was written. */
export function jsonAsWritten(bytes: Buffer): JsonText {
  const source = documentText(bytes)
  let line = ''
  let copied = 0
  const depth = scanJson(source, undefined, (start, end) => {
    line += source.slice(copied, start)
    copied = end
  })
  if (depth > MAX_JSON_DEPTH) throw new FormatError(`the JSON nests over ${MAX_JSON_DEPTH} deep`)
  JSON.parse(source)
  return new JsonText(line + source.slice(copied))
}

// The larger decoders are loaded only when they are asked for.
const csv = (delimiter?: string): Format =>
  (require('../../payloads/decoders/csv') as typeof import('../../payloads/decoders/csv')).csv({ delimiter })

const FORMATS: Record<string, (settings: ConnectionSettings, flags: FormatFlags) => Format> = {
  text: () => text(),
  json: () => jsonAsWritten,
  hex: () => (bytes) => bytes.toString('hex'),
  base64: () => (bytes) => bytes.toString('base64'),
  long,
  int,
  short,
  double,
  float,
  boolean,
  uuid,
  csv: () => csv(),
  xml: () => (require('../../payloads/decoders/xml') as typeof import('../../payloads/decoders/xml')).xml(),
  registry(settings, { logicalTypes }) {
    const {
      registryDecoder,
    }: typeof import('../../payloads/decoders/registry/decoder') = require('../../payloads/decoders/registry/decoder')
    return registryDecoder({ ...settings.registry(), logicalTypes }, jsonAsWritten)
  },
}

export const FORMAT_NAMES = `${Object.keys(FORMATS).join(', ')}, csv:<delimiter>, avro:<schema file>`

export function formatNamed(name: string, settings: ConnectionSettings, flags: FormatFlags): Format {
  const [, kind, argument] = /^(csv|avro):(.+)$/s.exec(name) ?? []
  if (kind === 'csv') return csv(argument === '\\t' ? '\t' : argument)
  if (kind === 'avro') {
    const { avro }: typeof import('../../payloads/decoders/avro') = require('../../payloads/decoders/avro')
    return avro(documentText(readFileSync(argument!)), { logicalTypes: flags.logicalTypes, framed: flags.framed })
  }
  if (!Object.hasOwn(FORMATS, name)) throw new Error(`unknown format '${name}'. Use one of: ${FORMAT_NAMES}`)
  return FORMATS[name]!(settings, flags)
}
