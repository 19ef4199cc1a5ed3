// The two formats in which people have their Kafka settings: Java's properties, and kcat's.
import { readFileSync } from 'node:fs'
import { documentText } from '../../payloads/decoders/document'

export interface ConfigFile {
  isJava: boolean
  entries: Map<string, string>
}

const LIBRDKAFKA_ONLY =
  /^\s*(sasl\.(username|password|mechanisms)|ssl\.(ca|certificate|key)\.(location|pem)|metadata\.broker\.list)\s*=/m
const JAVA_ONLY = /^\s*(sasl\.jaas\.config|ssl\.truststore\.|ssl\.keystore\.(type|key))/m

/** The error leaves the path out, since a key or a password is sometimes given in its place. */
export function readFileOf(setting: string, path: string, hint = ''): Buffer {
  try {
    return readFileSync(path)
  } catch (cause) {
    throw new Error(`cannot read ${setting}: ${(cause as Error).message.split(',')[0]}.${hint}`, { cause })
  }
}

function configText(path: string): string {
  const bytes = readFileOf('--config', path)
  try {
    return documentText(bytes)
  } catch (cause) {
    throw new Error(`cannot read --config, which must be saved as UTF-8: ${(cause as Error).message}`, { cause })
  }
}

export function readConfigFile(path: string): ConfigFile {
  const text = configText(path)
  // Vendors hand out librdkafka's settings under Java's file name, so the keys count for more than the name.
  const isJava = JAVA_ONLY.test(text) || !(LIBRDKAFKA_ONLY.test(text) || path.endsWith('.conf'))
  return { isJava, entries: new Map(isJava ? javaEntries(text) : kcatEntries(text, path)) }
}

/** Kafka trims each value. */
function javaEntries(text: string): [string, string][] {
  const { parseLines }: typeof import('dot-properties') = require('dot-properties')
  const lines = parseLines(text.replace(/\r\n?/g, '\n'))
  return lines.flatMap((line): [string, string][] => (Array.isArray(line) ? [[line[0]!, line[1]!.trim()]] : []))
}

/** No escapes and no continued lines: a backslash is itself. */
function kcatEntries(text: string, path: string): [string, string][] {
  return text.split(/\r\n?|\n/).flatMap((padded, index): [string, string][] => {
    const line = padded.trim()
    if (line === '' || line.startsWith('#')) return []
    const equals = line.indexOf('=')
    // The line is not quoted, since it may be part of a secret.
    if (equals < 1) throw new Error(`${path}, line ${index + 1}: expected key=value`)
    return [[line.slice(0, equals).trim(), line.slice(equals + 1).trim()]]
  })
}

/** The options of a JAAS login module, such as `username="a" password="b";`. */
export function jaasOptions(config: string): Map<string, string> {
  const pairs = config.matchAll(/([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;]+))/gs)
  const escapes: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', f: '\f' }
  const unescaped = (text: string): string =>
    text.replace(/\\(.)/gs, (_, character: string) => escapes[character] ?? character)
  return new Map([...pairs].map(([, name, double, single, bare]) => [name!, bare ?? unescaped(double ?? single!)]))
}
