import { loadOptional } from '../support/optional-package'
import { isObject, toBuffer } from '../support/values'
import { FormatError } from './decoder'
import type { BytesDecoder } from './decoder'
import { checkSize, documentText } from './document'
import { text as textIn } from './text'

export type { BytesDecoder }

type Library = typeof import('fast-xml-parser')

const MAX_DEPTH = 100
const DECLARED_ENCODING = /^<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)["']/
/** Sections in which `&` means nothing; else a declaration or a reference that would need a DTD. */
const ENTITY_USE =
  /<!\[CDATA\[[^]*?(?:\]\]>|$)|<!--[^]*?(?:-->|$)|<\?[^]*?(?:\?>|$)|(<!ENTITY|&(?!(?:lt|gt|amp|quot|apos|#\d+|#x[\da-fA-F]+);))/g

/** One XML document. Attributes are kept under `@_name`, text beside them under `#text`, and all values stay text. */
export function xml<T = unknown>(): BytesDecoder<T> {
  const { XMLParser, XMLValidator } = loadOptional<Library>('kafka-otel/decoders/xml', 'fast-xml-parser', () =>
    require('fast-xml-parser'),
  )
  const parser = new XMLParser({
    ignoreAttributes: false,
    ignoreDeclaration: true,
    ignorePiTags: true,
    parseTagValue: false,
    trimValues: false,
    maxNestedTags: MAX_DEPTH,
    // Numeric references are decoded only under this option. A table in place of `true` keeps HTML's names out.
    htmlEntities: { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" } as unknown as boolean,
  })

  function parse(text: string): Record<string, unknown> {
    try {
      return parser.parse(text)
    } catch (cause) {
      throw new FormatError(`the XML is malformed, nests over ${MAX_DEPTH} deep, or has a reserved name`, { cause })
    }
  }

  return (bytes) => {
    const text = xmlText(bytes)
    for (const [, use] of text.matchAll(ENTITY_USE)) {
      if (use !== undefined)
        throw new FormatError('the XML declares or uses an entity, or has a bare &; none is expanded')
    }
    // The parser alone accepts unclosed tags.
    const verdict = XMLValidator.validate(text)
    if (verdict !== true) {
      throw new FormatError(`malformed XML at line ${verdict.err.line} (${verdict.err.code})`, { cause: verdict.err })
    }
    const document = parse(text)
    if (nestsDeeperThan(MAX_DEPTH, document)) throw new FormatError(`the XML nests over ${MAX_DEPTH} deep`)
    dropIndentation(document)
    const roots = Object.values(document)
    if (roots.length !== 1 || Array.isArray(roots[0]) || !text.trimEnd().endsWith('>')) {
      throw new FormatError('malformed XML: a document is one root element')
    }
    return document as T
  }
}

function xmlText(bytes: Uint8Array): string {
  const encoding = DECLARED_ENCODING.exec(toBuffer(bytes).toString('latin1', 0, 200))?.[1]
  // A declaration that reads as ASCII is not in UTF-16, whatever it says: .NET writes those.
  if (encoding === undefined || /^utf/i.test(encoding)) return documentText(bytes)
  checkSize(bytes)
  return textIn(encoding)(bytes)
}

/** The parser's own limit is one level lax, and its older versions have none. */
function nestsDeeperThan(levels: number, node: unknown): boolean {
  if (Array.isArray(node)) return node.some((item) => nestsDeeperThan(levels, item))
  const children = isObject(node) ? Object.entries(node).filter(([name]) => isElement(name)) : []
  return children.some(([, child]) => levels === 0 || nestsDeeperThan(levels - 1, child))
}

function isElement(name: string): boolean {
  return name !== '#text' && !name.startsWith('@_')
}

/** White space between elements is layout. Inside an element with no children it is data, and stays. */
function dropIndentation(node: unknown): void {
  if (!isObject(node)) return
  const hasChildren = Object.keys(node).some(isElement)
  if (hasChildren && typeof node['#text'] === 'string' && node['#text'].trim() === '') delete node['#text']
  for (const child of Object.values(node)) dropIndentation(child)
}
