import { readFileSync } from 'node:fs'
import { SetupError } from '../../scripts/project.mjs'

/** A little under the 1 MiB that a broker takes by default. */
const MAX_LINE_BYTES = 1_000_000

/** The events of a JSON Lines file, as text, so that 64-bit ids go out as they were written. */
export function readEvents(file: string): string[] {
  const events = readLines(file).flatMap((line, index) => {
    const refuse = (why: string): never => {
      throw new SetupError(`${file}, line ${index + 1}: ${why}`)
    }
    if (line.includes('\0')) return refuse('a NUL, as in UTF-16 with no byte-order mark. Save the file as UTF-8.')
    const event = line.trim()
    if (event === '') return []
    if (Buffer.byteLength(event) > MAX_LINE_BYTES) return refuse(`longer than ${MAX_LINE_BYTES} bytes.`)
    return isJson(event) ? [event] : refuse('not valid JSON. Each line must hold one whole event.')
  })
  if (events.length === 0) throw new SetupError(`${file} has no events.`)
  return events
}

function readLines(file: string): string[] {
  try {
    const bytes = readFileSync(file)
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8'
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).split(/\r\n|\r|\n/)
  } catch (error) {
    throw new SetupError(`Cannot read ${file}: ${(error as Error).message}`)
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}
