import { loadOptional } from '../support/optional-package'
import { warnOnce } from '../support/report'
import { aListOfNames, checkOptions } from '../support/validate'
import type { Rule } from '../support/validate'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { documentText } from './document'

export type { BytesDecoder }

type Parser = typeof import('csv-parse/sync')

const MAX_FIELDS = 2 ** 20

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
    if (text.length > MAX_FIELDS && text.split(delimiter, MAX_FIELDS + 1).length > MAX_FIELDS) {
      throw new FormatError(`the CSV has over ${MAX_FIELDS} delimiters`)
    }
    try {
      return parse(text, config)
    } catch (cause) {
      if ((cause as { code?: string }).code === 'INVALID_OPENING_QUOTE') return withInchMarks(text)
      throw malformed(cause)
    }
  }

  /** A quote inside a field that does not start with one is data, as spreadsheets read it. */
  function withInchMarks(text: string): string[][] {
    // The same option lets text follow a closing quote, which each reader takes in another way.
    function cast(field: string, { quoting }: { quoting: boolean }): string {
      if (quoting && field.startsWith('"') && !text.includes(`"${field.replaceAll('"', '""')}"`))
        throw Object.assign(new Error('text follows a closing quote'), { code: 'CSV_INVALID_CLOSING_QUOTE' })
      return field
    }
    try {
      return parse(text, { ...config, relax_quotes: true, cast })
    } catch (cause) {
      throw malformed(cause)
    }
  }

  return (bytes) => {
    const [row, another] = rowsOf(documentText(bytes))
    if (row === undefined || another !== undefined) {
      throw new FormatError(`a record must hold one CSV row, got ${row === undefined ? 'none' : 'several'}`)
    }
    if (columns === undefined && options?.delimiter === undefined) warnOfOtherDelimiter(row)
    if (columns === undefined) return row
    if (row.length !== columns.length) {
      const hint = row.length < columns.length ? `: is the delimiter ${JSON.stringify(delimiter)}?` : ''
      throw new FormatError(`expected ${columns.length} CSV fields, got ${row.length}${hint}`)
    }
    return Object.fromEntries(columns.map((name, index) => [name, row[index]]))
  }
}

/** Such a row is valid CSV all the same, so it is not refused. */
function warnOfOtherDelimiter(row: string[]): void {
  const pattern = row.length === 1 ? /[;\t]/ : /^[^"]*?([;\t])"/
  const found = pattern.exec(row[0]!.slice(0, 1024))
  if (found === null) return
  const name = JSON.stringify(found[1] ?? found[0])
  warnOnce(
    'csv delimiter',
    () => `a CSV row was split at commas, but seems to be separated by ${name}. Set its delimiter.`,
  )
}

function malformed(cause: unknown): FormatError {
  return new FormatError(`malformed CSV (${(cause as { code?: string }).code})`, { cause })
}
