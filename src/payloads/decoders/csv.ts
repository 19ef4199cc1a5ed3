import { loadOptional } from '../../support/optional-package'
import { aListOfNames, checkOptions } from '../../support/validate'
import type { Rule } from '../../support/validate'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { documentReader, ENCODING_RULE } from './document'
import type { EncodingOption } from './document'

export type { BytesDecoder, EncodingOption }

export interface CsvOptions extends EncodingOption {
  delimiter?: string
}

type Parser = typeof import('csv-parse/sync')

const MAX_FIELDS = 2 ** 20
/** How much of a row is looked at for another delimiter. */
const SAMPLE_LENGTH = 4096

const RULES: Record<string, Rule> = {
  ...ENCODING_RULE,
  columns: {
    expected: 'an array of distinct names',
    accepts: (value) => aListOfNames.accepts(value) && new Set(value as string[]).size === (value as string[]).length,
  },
  delimiter: {
    expected: 'a string with no quote or line break, and for a tab the character itself, not a backslash and a t',
    accepts: (value) => typeof value === 'string' && /^[^"\r\n]+$/.test(value) && !value.includes('\\t'),
  },
}

/** One row per record. Every field stays text. With `columns` the row is an object, else an array. */
export function csv(options?: CsvOptions & { columns?: undefined }): BytesDecoder<string[]>
export function csv<const Column extends string>(
  options: CsvOptions & { columns: readonly Column[] },
): BytesDecoder<Record<Column, string>>
export function csv(options?: CsvOptions & { columns?: readonly string[] }): BytesDecoder<unknown> {
  checkOptions(options, RULES)
  const { parse } = loadOptional<Parser>('kafka-otel/decoders/csv', 'csv-parse', () => require('csv-parse/sync'))
  const { columns, delimiter = ',' } = options ?? {}
  const read = documentReader(options?.encoding)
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
    const text = read(bytes)
    if (options?.delimiter === undefined) refuseOtherDelimiter(text, columns?.length)
    const [row, another] = rowsOf(text)
    if (row === undefined || another !== undefined) {
      throw new FormatError(`a record must hold one CSV row, got ${row === undefined ? 'none' : 'several'}`)
    }
    if (columns === undefined) return row
    if (row.length !== columns.length) {
      const hint = `is the delimiter ${JSON.stringify(delimiter)}?`
      throw new FormatError(`expected ${columns.length} CSV fields, got ${row.length}: ${hint}`)
    }
    return Object.fromEntries(columns.map((name, index) => [name, row[index]]))
  }
}

const QUOTED_FIELD = /(?<=^|[,;\t|])"(?:[^"]|"")*(?:"|$)/g
/** A number with a decimal comma and perhaps a unit, or text in which a space follows each comma. */
const ONE_FIELD = /^[^\w,]*\d[\d. ']*,\d+ ?[^\s,]{0,3}\s*$|^(?:[^,]|, )*$/

/** A row with another delimiter is valid CSV at its commas too, and would give wrong fields in silence. */
function refuseOtherDelimiter(text: string, columnCount: number | undefined): void {
  if (!/[;\t|]/.test(text)) return
  const unquoted = text.slice(0, SAMPLE_LENGTH).replace(QUOTED_FIELD, '_')
  for (const other of ';\t|') {
    const fields = unquoted.split(other)
    if (fields.length === 1 || fields.length !== (columnCount ?? fields.length)) continue
    const comesFirstAndMost = !fields[0]!.includes(',') && fields.length > unquoted.split(',').length
    const explainsCommas = !unquoted.includes(`${other} `) && fields.every((field) => ONE_FIELD.test(field))
    if (comesFirstAndMost || explainsCommas) {
      throw new FormatError(
        `the CSV row seems to be separated by ${JSON.stringify(other)}: set delimiter (csv:<delimiter>) to that, or to ","`,
      )
    }
  }
}

function malformed(cause: unknown): FormatError {
  return new FormatError(`malformed CSV (${(cause as { code?: string }).code})`, { cause })
}
