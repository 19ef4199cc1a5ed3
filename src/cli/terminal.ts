import { randomUUID } from 'node:crypto'

/** Controls, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu
const BIGINT_MARK = randomUUID()
const MARKED_BIGINT = new RegExp(`"${BIGINT_MARK}(-?\\d+)"`, 'g')

/** Text that cannot move the cursor or break the line. The escapes are JSON's, so JSON stays JSON. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** One line of JSON, with bigints exact, and NaN and the infinities as text rather than null. */
export function toJson(value: unknown): string {
  const text = JSON.stringify(value, (_, item: unknown) => {
    if (typeof item === 'bigint') return BIGINT_MARK + item
    return typeof item === 'number' && !Number.isFinite(item) ? String(item) : item
  })
  return escapeControls(text.replace(MARKED_BIGINT, '$1'))
}

export function printNotice(message: string): void {
  process.stderr.write(`kafka-otel: ${escapeControls(message.replace(/\s*\n\s*/g, ' '))}\n`)
}

/** Resolves once the text has left this process, which holds a read back to the pace of whoever takes its output. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())))
}
