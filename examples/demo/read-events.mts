import { isUtf8 } from 'node:buffer'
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
    if (line === undefined) return refuse('not UTF-8. Save the file as UTF-8.')
    const event = line.trim()
    if (event === '') return []
    if (Buffer.byteLength(event) > MAX_LINE_BYTES) return refuse(`longer than ${MAX_LINE_BYTES} bytes.`)
    return isJson(event) ? [event] : refuse('not valid JSON. Each line must hold one whole event.')
  })
  if (events.length === 0) throw new SetupError(`${file} has no events.`)
  return events
}

/** A line that is not valid text is undefined. */
function readLines(file: string): (string | undefined)[] {
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (error) {
    throw new SetupError(`Cannot read ${file}: ${(error as Error).message}`)
  }
  const lineBreak = /\r\n|\r|\n/
  const utf16 = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)]
  if (utf16) return new TextDecoder(utf16).decode(bytes).split(lineBreak)
  const lines = bytes.toString('latin1').split(lineBreak)
  return lines.map((line) => Buffer.from(line, 'latin1')).map((line) => (isUtf8(line) ? line.toString() : undefined))
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}
