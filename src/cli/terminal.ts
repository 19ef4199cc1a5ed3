import { fstatSync, fsyncSync, writeSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { stringifyWith } from '../payloads/decoders/exact-json'

/** Controls, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu
const STDOUT = 1

/** Text that cannot move the cursor or break the line. The escapes are JSON's, so JSON stays JSON. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** JSON that is printed as it stands. */
export class JsonText {
  constructor(readonly text: string) {}
}

/** One line of JSON, with bigints exact, and NaN and the infinities as text rather than null. */
export function toJson(value: unknown): string {
  return escapeControls(
    stringifyWith(value, (item) => {
      if (item instanceof JsonText) return item.text
      return typeof item === 'number' && !Number.isFinite(item) ? `"${item}"` : undefined
    }),
  )
}

/** Lines of cells, in columns as wide as they need. The columns in `alignRight` hold numbers. */
export function columns(rows: string[][], alignRight: number[] = []): string[] {
  const widths = rows[0]!.map((_, index) => rows.reduce((width, row) => Math.max(width, row[index]!.length), 0))
  const pad = (cell: string, index: number): string =>
    alignRight.includes(index) ? cell.padStart(widths[index]!) : cell.padEnd(widths[index]!)
  return rows.map((row) => row.map(pad).join('  ').trimEnd())
}

export function showTime(timestamp: number | null | undefined): string {
  return new Date(timestamp ?? Number.NaN).toJSON() ?? '-'
}

export function printNotice(message: string): void {
  process.stderr.write(`kafka-otel: ${escapeControls(message.replace(/\s*\n\s*/g, ' '))}\n`)
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

export function duration(millis: number): string {
  if (millis < 1000) return `${millis} ms`
  if (millis < 120_000) return `${(millis / 1000).toFixed(1)} s`
  return millis < 7_200_000 ? `${(millis / 60_000).toFixed(1)} min` : `${(millis / 3_600_000).toFixed(1)} h`
}

/** Only a plain yes counts, and the end of the input does not. */
export async function confirm(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `)
  const lines = createInterface({ input: process.stdin })
  const { value = '' } = await lines[Symbol.asyncIterator]().next()
  lines.close()
  return /^y(es)?$/i.test(value.trim())
}

/** JSON for programs, and the lines of `inWords` for a person at a terminal. */
export function printReport(flags: { json?: boolean }, report: object, inWords: () => string[]): Promise<void> {
  const lines = flags.json || !process.stdout.isTTY ? [toJson(report)] : inWords().map(escapeControls)
  return print(`${lines.join('\n')}\n`)
}

function isOutputAFile(): boolean {
  return fstatSync(STDOUT).isFile()
}

/** Resolves once all the text has left this process, which holds a read back to the pace of whoever takes its output. */
export async function print(text: string): Promise<void> {
  try {
    if (!isOutputAFile()) {
      return await new Promise((resolve, reject) =>
        process.stdout.write(text, (error) => (error ? reject(error) : resolve())),
      )
    }
    // Node's own stream takes a write that stops short, as on a full disk, for a whole one.
    const bytes = Buffer.from(text)
    for (let written = 0; written < bytes.length;) written += writeSync(STDOUT, bytes, written)
  } catch (cause) {
    throw cannotWrite(cause as NodeJS.ErrnoException)
  }
}

/** Before a checkpoint says that the output exists. */
export function syncOutput(): void {
  try {
    if (isOutputAFile()) fsyncSync(STDOUT)
  } catch (cause) {
    throw cannotWrite(cause as NodeJS.ErrnoException)
  }
}

function cannotWrite(cause: NodeJS.ErrnoException): Error {
  return Object.assign(new Error(`cannot write the output: ${cause.message}`, { cause }), { code: cause.code })
}
