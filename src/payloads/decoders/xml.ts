import { SaxesParser } from 'saxes'
import { checkOptions } from '../../support/validate'
import { setOwn, toBuffer } from '../../support/values'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { documentReader, ENCODING_RULE } from './document'
import type { EncodingOption } from './document'

export type { BytesDecoder, EncodingOption }

const MAX_DEPTH = 100
/** Elements and attributes. Each takes many times its bytes in memory. */
const MAX_NODES = 2 ** 21
const CHUNK_LENGTH = 64 * 1024
const DECLARED_ENCODING = /^<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']/
/** Sections in which `&` means nothing; else a reference that would need a DTD. */
const ENTITY_USE =
  /<!\[CDATA\[[^]*?(?:\]\]>|$)|<!--[^]*?(?:-->|$)|<\?[^]*?(?:\?>|$)|(&(?!(?:lt|gt|amp|quot|apos|#\d+|#x[\da-fA-F]+);))/g
/** Faults that sloppy writers make, and that leave no doubt about what the document holds. */
const HARMLESS_FAULTS = /(disallowed character|malformed comment|is disallowed in char data)\.$/

interface OpenElement {
  name: string
  attributes: Record<string, string>
  children: Record<string, unknown> | undefined
  text: string
}

/** One XML document. Attributes are kept under `@_name`, text beside them under `#text`, and all values stay text. */
export function xml<T = unknown>(options?: EncodingOption): BytesDecoder<T> {
  checkOptions(options, ENCODING_RULE)
  const read = documentReader(options?.encoding)
  return (bytes) => {
    const declared = options?.encoding ? undefined : declaredEncoding(bytes)
    return parse((declared === undefined ? read : documentReader(declared))(bytes)) as T
  }
}

function declaredEncoding(bytes: Uint8Array): string | undefined {
  const encoding = DECLARED_ENCODING.exec(toBuffer(bytes).toString('latin1', 0, 200))?.[1]
  // A declaration that reads as ASCII is not in UTF-16, whatever it says: .NET writes those.
  return /^utf/i.test(encoding ?? '') ? undefined : encoding
}

function parse(source: string): unknown {
  const parser = new SaxesParser()
  const open: OpenElement[] = [{ name: '', attributes: {}, children: undefined, text: '' }]
  let nodes = 0
  function count(): void {
    if (++nodes > MAX_NODES) throw new FormatError(`the XML has over ${MAX_NODES} elements and attributes`)
  }
  const addText = (text: string): void => void (open.at(-1)!.text += text)

  parser.on('text', addText)
  parser.on('cdata', addText)
  parser.on('attribute', count)
  parser.on('opentag', ({ name, attributes }) => {
    count()
    if (open.length > MAX_DEPTH) throw new FormatError(`the XML nests over ${MAX_DEPTH} deep`)
    open.push({ name, attributes, children: undefined, text: '' })
  })
  parser.on('closetag', () => {
    const element = open.pop()!
    addChild((open.at(-1)!.children ??= {}), element.name, valueOf(element))
  })
  parser.on('error', (cause) => {
    if (HARMLESS_FAULTS.test(cause.message)) return
    for (const [, use] of source.matchAll(ENTITY_USE)) {
      if (use !== undefined) throw new FormatError('the XML uses an entity, or has a bare &; none is expanded')
    }
    // The parser's message may quote a name from the document.
    throw new FormatError(`malformed XML at line ${parser.line}`, { cause })
  })

  for (let at = 0; at < source.length; at += CHUNK_LENGTH) {
    parser.write(source.slice(at, at + CHUNK_LENGTH))
    // The parser adds to its text at each line break and reference. Reading a character joins those many pieces.
    ;(Reflect.get(parser, 'text') as string | undefined)?.charCodeAt(0)
  }
  parser.close()
  return open[0]!.children
}

function valueOf({ attributes, children, text }: OpenElement): unknown {
  const names = Object.keys(attributes)
  if (children === undefined && names.length === 0) return text
  const value = children ?? {}
  // White space between elements is layout. Inside an element with no children it is data, and stays.
  if (children === undefined ? text !== '' : text.trim() !== '') value['#text'] = text
  for (const name of names) value[`@_${name}`] = attributes[name]
  return value
}

/** An element's value is never an array, so an array here holds elements of one name. */
function addChild(children: Record<string, unknown>, name: string, value: unknown): void {
  const before = Object.hasOwn(children, name) ? children[name] : undefined
  if (Array.isArray(before)) before.push(value)
  else setOwn(children, name, before === undefined ? value : [before, value])
}
