import { isUtf8 } from 'node:buffer'
import type { RecordPart } from '../../decoders/decoder'
import { DecodeError } from '../../events/decode-error'
import type { EnrichedEvent } from '../../events/enrich'
import type { Format } from './formats'
import { escapeControls, toJson } from '../terminal'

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

export function toRow(event: EnrichedEvent, formats: Record<RecordPart, Format>, withHeaders: boolean): Row {
  const { metadata, trace, headers, record } = event
  const row: Row = { key: null, value: null, metadata, trace }
  for (const part of ['key', 'value'] as const) {
    const bytes = event[part]
    if (bytes === null) continue
    try {
      row[part] = formats[part](bytes)
    } catch (cause) {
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

// Fixed widths, so that rows can be printed as they arrive. Nothing is cut: a long cell pushes the rest along.
const WIDTHS = [4, 8, 24, 32, 12]

function line(cells: string[]): string {
  return cells.map((cell, index) => cell.padEnd(WIDTHS[index] ?? 0)).join('  ')
}

export const TABLE_HEAD = line(['PART', 'OFFSET', 'TIME', 'TRACE', 'KEY', 'VALUE'])

export function toTableRow({ key, value, metadata, trace, headers }: Row): string {
  const cell = (item: unknown): string => (typeof item === 'string' ? escapeControls(item) : toJson(item))
  const time = new Date(metadata.timestamp ?? Number.NaN).toJSON() ?? '-'
  const context = trace.traceId ?? [trace.status, ...trace.reasons].join(' ')
  const lines = [line([String(metadata.partition), metadata.offset, time, context, cell(key), cell(value)])]
  for (const [name, values] of Object.entries(headers ?? {})) {
    for (const item of values) lines.push(`      ${escapeControls(name)}: ${cell(item)}`)
  }
  return lines.join('\n')
}
