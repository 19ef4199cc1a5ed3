import { loadOptional } from '../support/optional-package'
import { aListOfNames, checkOptions } from '../support/validate'
import type { Rule } from '../support/validate'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { documentText } from './document'

export type { BytesDecoder }

type Parser = typeof import('csv-parse/sync')

const RULES: Record<string, Rule> = {
  columns: {
    expected: 'an array of distinct names',
    accepts: (value) => aListOfNames.accepts(value) && new Set(value as string[]).size === (value as string[]).length,
  },
  delimiter: {
    expected: 'a string with no quote or line break',
    accepts: (value) => typeof value === 'string' && /^[^"\r\n]+$/.test(value),
  },
}

/** One row per record. Every field stays text. With `columns` the row is an object, else an array. */
export function csv(options?: { columns?: undefined; delimiter?: string }): BytesDecoder<string[]>
export function csv<const Column extends string>(options: {
  columns: readonly Column[]
  delimiter?: string
}): BytesDecoder<Record<Column, string>>
export function csv(options?: { columns?: readonly string[]; delimiter?: string }): BytesDecoder<unknown> {
  checkOptions(options, RULES)
  const { parse } = loadOptional<Parser>('kafka-otel/decoders/csv', 'csv-parse', () => require('csv-parse/sync'))
  const { columns, delimiter = ',' } = options ?? {}
  const config = {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    skip_empty_lines: true,
    relax_column_count: true,
    to: 2,
  }

  function rowsOf(text: string): string[][] {
    try {
      return parse(text, config)
    } catch (cause) {
      throw new FormatError(`malformed CSV (${(cause as { code?: string }).code})`, { cause })
    }
  }

  return (bytes) => {
    const [row, another] = rowsOf(documentText(bytes))
    if (row === undefined || another !== undefined) {
      throw new FormatError(`a record must hold one CSV row, got ${row === undefined ? 'none' : 'several'}`)
    }
    if (columns === undefined) return row
    if (row.length !== columns.length) {
      const hint = row.length < columns.length ? `: is the delimiter ${JSON.stringify(delimiter)}?` : ''
      throw new FormatError(`expected ${columns.length} CSV fields, got ${row.length}${hint}`)
    }
    return Object.fromEntries(columns.map((name, index) => [name, row[index]]))
  }
}
