import { readFileSync } from 'node:fs'
import { boolean, double, float, int, json, long, short, text, uuid } from '../../decoders'
import { avro } from '../../decoders/avro'
import { csv } from '../../decoders/csv'
import { documentText } from '../../decoders/document'
import { xml } from '../../decoders/xml'

export type Format = (bytes: Buffer) => unknown

const FORMATS: Record<string, () => Format> = {
  text,
  json,
  hex: () => (bytes) => bytes.toString('hex'),
  base64: () => (bytes) => bytes.toString('base64'),
  long,
  int,
  short,
  double,
  float,
  boolean,
  uuid,
  csv,
  xml,
}

export const FORMAT_NAMES = `${Object.keys(FORMATS).join(', ')}, csv:<delimiter>, avro:<schema file>`

export function formatNamed(name: string): Format {
  const [, kind, argument] = /^(csv|avro):(.+)$/s.exec(name) ?? []
  if (kind === 'csv') return csv({ delimiter: argument === '\\t' ? '\t' : argument })
  if (kind === 'avro') return avro(documentText(readFileSync(argument!)))
  if (!Object.hasOwn(FORMATS, name)) throw new Error(`unknown format '${name}'. Use one of: ${FORMAT_NAMES}`)
  return FORMATS[name]!()
}
