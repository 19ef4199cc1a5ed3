import { isUtf8 } from 'node:buffer'
import type { RecordPart } from '../../payloads/decoders/decoder'
import { isOutage } from '../../payloads/decoders/outage'
import { DecodeError } from '../../tracing/events/decode-error'
import { enrich } from '../../tracing/events/enrich'
import type { EnrichedEvent } from '../../tracing/events/enrich'
import type { KafkaRecord } from '../../payloads/record'
import type { RecordWalker } from '../../reader/record-walker'
import { isObject } from '../../support/values'
import { escapeControls, JsonText, showTime, toJson } from '../terminal'
import type { Format } from './formats'

/** Bytes that could not be shown as asked. */
interface Raw {
  base64: string
}

/** One line of `read`. Its JSON form is part of the public contract. */
export interface Row extends Pick<EnrichedEvent, 'metadata' | 'trace'> {
  key: unknown
  value: unknown
  headers?: Record<string, (string | Raw | null)[]>
  errors?: Partial<Record<RecordPart, string>>
}

export function recordAt(walker: RecordWalker): KafkaRecord {
  return { topic: walker.stretch.topic, partition: walker.stretch.partition, message: walker.message() }
}

/** A part with no format is left null. Rejects only when a registry cannot be reached. */
export async function toRow(
  record: KafkaRecord,
  formats: Partial<Record<RecordPart, Format>>,
  withHeaders = false,
): Promise<Row> {
  const event = await enrich(record)
  const { metadata, trace, headers } = event
  const row: Row = { key: null, value: null, metadata, trace }
  for (const part of ['key', 'value'] as const) {
    const [bytes, format] = [event[part], formats[part]]
    if (bytes === null || format === undefined) continue
    try {
      const value = await format(bytes, { record, part })
      // Here, so that a value that is too deep to print costs only itself.
      row[part] = isObject(value) && !(value instanceof JsonText) ? new JsonText(toJson(value)) : value
    } catch (cause) {
      if (isOutage(cause)) throw cause
      row[part] = raw(bytes)
      row.errors = { ...row.errors, [part]: new DecodeError(record, part, cause).message }
    }
  }
  if (withHeaders) {
    const shown = (bytes: Buffer | null): string | Raw | null =>
      bytes && (isUtf8(bytes) ? bytes.toString() : raw(bytes))
    row.headers = Object.fromEntries(headers.keys().map((name) => [name, headers.all(name).map(shown)]))
  }
  return row
}

function raw(bytes: Buffer): Raw {
  return { base64: bytes.toString('base64') }
}

export function cell(item: unknown): string {
  if (item instanceof JsonText && item.text.startsWith('"')) item = JSON.parse(item.text)
  return typeof item === 'string' ? escapeControls(item) : toJson(item)
}

// Fixed widths, so that rows can be printed as they arrive. Nothing is cut: a long cell pushes the rest along.
const WIDTHS = [4, 8, 24, 32, 12]

function line(cells: string[]): string {
  return cells.map((text, index) => text.padEnd(WIDTHS[index] ?? 0)).join('  ')
}

export const TABLE_HEAD = line(['PART', 'OFFSET', 'TIME', 'TRACE', 'KEY', 'VALUE'])

export function toTableRow({ key, value, metadata, trace, headers }: Row): string {
  const context = trace.traceId ?? [trace.status, ...trace.reasons].join(' ')
  const lines = [
    line([String(metadata.partition), metadata.offset, showTime(metadata.timestamp), context, cell(key), cell(value)]),
  ]
  for (const [name, values] of Object.entries(headers ?? {})) {
    for (const item of values) lines.push(`      ${escapeControls(name)}: ${cell(item)}`)
  }
  return lines.join('\n')
}

/** Without its value, and with bytes of its own: a slice would keep the whole fetch in memory. */
export function detached(walker: RecordWalker): KafkaRecord {
  const record = recordAt(walker)
  const copy = <T>(value: T): T =>
    (Array.isArray(value) ? value.map(copy) : value instanceof Uint8Array ? Buffer.from(value) : value) as T
  const headers = Object.fromEntries(
    Object.entries(record.message.headers ?? {}).map(([name, value]) => [name, copy(value)]),
  )
  return { ...record, message: { ...record.message, key: copy(record.message.key), value: null, headers } }
}

/** Enough to find a record again, and its trace. */
export type Summary = Pick<Row, 'metadata' | 'key' | 'trace'>

export async function summaryOf(record: KafkaRecord, keyFormat: Format): Promise<Summary> {
  const { metadata, key, trace } = await toRow(record, { key: keyFormat })
  return { metadata, key, trace }
}
