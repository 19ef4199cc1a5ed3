import { cpSync, mkdtempSync, rmSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { QUICK_JVM } from '../../scripts/services/kafka.mjs'
import { scratchFolder, succeed } from '../support/programs.mjs'

export const here = (path) => fileURLToPath(new URL(path, import.meta.url))

/** A copy of `source` in a folder from which this package's dependencies resolve. */
export function workingCopy(source) {
  const folder = mkdtempSync(here('.work-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  cpSync(source, folder, { recursive: true })
  return folder
}

/** Compiles `java/<name>.java`, and gives the function that runs it and resolves with its output. */
export async function javaProgram(name, jars) {
  const cwd = scratchFolder()
  const classPath = ['-cp', [jars, cwd].join(delimiter)]
  await succeed('javac', ['-proc:none', ...classPath, '-d', cwd, here(`java/${name}.java`)])
  return async (args, { flags = [], env } = {}) => {
    const jvm = [...QUICK_JVM, `-Djava.io.tmpdir=${cwd}`, ...flags, ...classPath]
    return (await succeed('java', [...jvm, name, ...args], { cwd, env })).stdout
  }
}

export const allJars = (folder) => join(folder, '*')

/** The lines of a program's output that are JSON objects, parsed. */
export const jsonLines = (output) => (output.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line))

export const inLogOrder = (rows) => rows.toSorted((a, b) => a.partition - b.partition || a.offset - b.offset)
export const base64 = (bytes) => bytes?.toString('base64') ?? null

/** What the manual tells the users of librdkafka to set on a producer of dead letters. */
export const LARGE_LETTERS = { 'compression.codec': 'gzip', 'message.max.bytes': 10_000_000 }
