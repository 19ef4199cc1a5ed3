// Errors quote what they choke on. This keeps a record's content out of the text that a span gets.
import { bytesOf } from '../payloads/decoders/exact-json'
import type { Failure } from './failure'
import { isObject } from '../support/values'

export interface Content {
  key?: unknown
  value?: unknown
  headers?: object | undefined
}

const BLANK = '***'
const MAX_TEXT = 4096
/** Each word is searched for in the content. Past this many bytes of searching, every word is blanked instead. */
const MAX_SEARCHED = 64 * 2 ** 20
const MAX_CONTENT = 4 * 2 ** 20
/** Shorter text is shared by chance, unless it is a whole key, value or header, or a whole number of three digits. */
const MIN_SHARED = 4

const WORD = /(?<!\\)[\p{L}\p{N}]+|(?<=\\)(?![nrt])[\p{L}\p{N}]+/gu
const PRINTED_BYTES = /(?<="data": ?\[)[\d, ]+|(?<=<Buffer )[^>]+|(?<=Uint8Array\(\d+\) \[)[^\]]+/g
/** These are blanked wherever they come from: a URL's login, an email address, and text in percent escapes. */
const PRIVATE_FORMS = /(?<=:\/\/)[^\s/]+(?=@)|(?<![\w.+-])[\w.+-]+@[\w-]+\.[a-z][\w.-]*\w|(?:%[\da-f]{2}){2,}/gi
const FRAME = /^ {4}at .*(?::\d+:\d+|<anonymous>|native|index \d+)\)?$/

/** An error passes through several spans, each of which knows other records. What one has blanked stays blank. */
const blanked = new WeakMap<object, Failure>()

export function asBlanked(failure: Failure): Failure {
  return (isObject(failure.thrown) && blanked.get(failure.thrown)) || failure
}

/** The failure as a span may show it. */
export function withoutContent(failure: Failure, records: readonly Content[]): Failure {
  const { thrown } = failure
  const { message = '', stack } = asBlanked(failure)
  // The text of a DecodeError is ours, and names the record's place only.
  if (failure.type === 'DecodeError') return failure
  const blank = blanker(records)
  const clean = blank(message)
  const blankLines = (text: string): string => text.replace(/.+/g, (line) => (FRAME.test(line) ? line : blank(line)))
  const parts = message === '' ? [stack] : stack?.split(message)
  const result = {
    ...failure,
    message: failure.message && clean,
    stack: stack && parts!.map((part) => blankLines(part!.slice(0, 4 * MAX_TEXT))).join(clean),
  }
  if (isObject(thrown) && clean !== message) blanked.set(thrown, result)
  return result
}

function blanker(records: readonly Content[]): (text: string) => string {
  const content = textOf(records)
  let searched = 0
  const has = (text: string): boolean =>
    content === undefined || (searched += content.length) > MAX_SEARCHED || content.includes(text)

  return (given) => {
    const text = given.slice(0, MAX_TEXT).replace(PRINTED_BYTES, BLANK).replace(PRIVATE_FORMS, BLANK)
    const words = [...text.matchAll(WORD)].map(({ index, 0: word }) => ({ from: index, to: index + word.length }))
    const shared = new Set<number>()
    const spanOf = (first: number, last: number): string =>
      text.slice(words[first]!.from, words[last]!.to).toLowerCase()
    for (const first of words.keys()) {
      // A short word counts with its neighbours, as the pieces of `p@ss!w0` must.
      let last = first
      while (spanOf(first, last).length < MIN_SHARED && last + 1 < words.length) last++
      const [word, run] = [spanOf(first, first), spanOf(first, last)]
      if (run.length >= MIN_SHARED && has(run)) for (let index = first; index <= last; index++) shared.add(index)
      else if (word.length >= MIN_SHARED) continue
      else if (isWhole(word) || (shared.has(first - 1) && has(spanOf(first - 1, first)))) shared.add(first)
    }
    let index = 0
    const marked = text.replace(WORD, (word) => (shared.has(index++) ? BLANK : word))
    // The signs inside a secret are part of it.
    return marked.replace(/\*{3}(?:[^\s\p{L}\p{N}]*\*{3})+/gu, BLANK)
  }

  function isWhole(word: string): boolean {
    return has(`\n${word}\n`) || (/^\d{3}$/.test(word) && new RegExp(`\\D${word}\\D`).test(content!))
  }
}

/** In lower case, with each key, value and header on a line. Undefined for more than can be searched. */
function textOf(records: readonly Content[]): string | undefined {
  let text = '\n'
  for (const { key, value, headers } of records) {
    // A dead letter's own headers repeat the last error, which is no content.
    const own = Object.entries(headers ?? {}).flatMap(([name, values]) => (name.startsWith('dlq.') ? [] : values))
    for (const part of [key, value, ...own]) {
      const bytes = typeof part === 'function' ? null : bytesOf(part)
      if (text.length + (bytes?.length ?? 0) > MAX_CONTENT) return undefined
      text += `${bytes ?? ''}\n`
    }
  }
  // A card's or a phone's number is often quoted without its separators.
  text +=
    text
      .match(/\d+(?:[ ().-]{1,2}\d+)+/g)
      ?.join()
      .replace(/[ ().-]/g, '') ?? ''
  return text.replace(/\\u([\da-f]{4})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16))).toLowerCase()
}
