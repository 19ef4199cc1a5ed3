import { randomUUID } from 'node:crypto'
import { mkdir, open, readFile, readlink, realpath, rename, rm, stat } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { documentText } from '../../payloads/decoders/document'
import { aName, check } from '../../support/validate'
import { isObject } from '../../support/values'
import { OPEN } from './checkpoint'
import type { Checkpoint, Landmark, Saved } from './checkpoint'
import { lock } from './lock'

/** Version 2 added `topicId`. */
const VERSION = 2
const MAX_LINKS = 40

interface StoredPosition {
  next: string
  landmark?: Landmark
}

/** Keeps a topic's read position in a JSON file, which is replaced atomically, and which one run has at a time. */
export function fileCheckpoint(path: string): Checkpoint {
  check('path', path, aName)
  const given = resolve(path)
  return {
    async [OPEN](_, topic) {
      const file = await realFile(given)
      // This also shows now, rather than after the work is done, that the folder can be written to.
      const { confirm, release } = await lock(file)
      try {
        const bytes = await readFile(file).catch((cause: NodeJS.ErrnoException) => {
          if (cause.code !== 'ENOENT')
            throw new Error(`Cannot read the checkpoint ${file}: ${cause.message}`, { cause })
        })
        // A save replaces the file, so its other names would keep the old position and read the same records again.
        if (bytes && (await stat(file)).nlink > 1)
          throw new Error(`The checkpoint ${file} has hard links. Remove the others, or make them symbolic links.`)
        const save = (state: Saved): Promise<void> =>
          confirm().then(() => replaceFile(file, formatCheckpoint(topic, state)))
        return { saved: bytes ? parseCheckpoint(bytes, file, topic) : undefined, save, close: release }
      } catch (error) {
        await release()
        throw error
      }
    },
  }
}

/** Through symbolic links, also one to a file that does not exist yet. Makes the folder. */
async function realFile(path: string, linksLeft = MAX_LINKS): Promise<string> {
  await mkdir(dirname(path), { recursive: true })
  const folder = await realpath(dirname(path))
  const file = join(folder, basename(path))
  const target = linksLeft > 0 ? await readlink(file).catch(() => undefined) : undefined
  return target === undefined ? realpath(file).catch(() => file) : realFile(resolve(folder, target), linksLeft - 1)
}

export function formatCheckpoint(topic: string, { topicId, positions }: Saved): string {
  const entries = [...positions].map(([partition, { next, landmark }]) => [partition, { next: `${next}`, landmark }])
  return `${JSON.stringify({ version: VERSION, topic, topicId, partitions: Object.fromEntries(entries) }, null, 2)}\n`
}

export function parseCheckpoint(bytes: Buffer, file: string, topic: string): Saved {
  const damaged = (why: string): Error =>
    new Error(`The checkpoint ${file} is damaged: ${why}. Restore it, or delete it to read from the beginning.`)
  let stored: unknown
  try {
    stored = JSON.parse(documentText(bytes))
  } catch {
    throw damaged('it is not JSON')
  }
  if (!isObject(stored) || typeof stored.version !== 'number') throw damaged('it has no version')
  if (stored.version !== 1 && stored.version !== VERSION) {
    throw new Error(
      `The checkpoint ${file} has version ${stored.version}; this kafka-otel reads up to version ${VERSION}.`,
    )
  }
  if (typeof stored.topic !== 'string') throw damaged('it names no topic')
  if (stored.topic !== topic) throw new Error(`The checkpoint ${file} belongs to topic ${stored.topic}, not ${topic}.`)

  const entries = isObject(stored.partitions) ? Object.entries(stored.partitions) : []
  if (entries.length === 0) throw damaged('it has no partitions')
  const { topicId } = stored
  if (topicId !== undefined && typeof topicId !== 'string') throw damaged('its topic id is not text')
  const positions = new Map(
    entries.map(([partition, position], index) => {
      if (partition !== String(index) || !isPosition(position))
        throw damaged(`partition ${index} has no valid position`)
      return [index, { next: BigInt(position.next), landmark: position.landmark }]
    }),
  )
  return { topicId, positions }
}

function isPosition(value: unknown): value is StoredPosition {
  const isOffset = (offset: unknown): boolean => typeof offset === 'string' && /^\d{1,19}$/.test(offset)
  if (!isObject(value) || !isOffset(value.next)) return false
  const { landmark } = value
  return (
    landmark === undefined || (isObject(landmark) && isOffset(landmark.offset) && typeof landmark.digest === 'string')
  )
}

/** Not write-file-atomic, which installs signal handlers in the application's process. */
async function replaceFile(file: string, text: string): Promise<void> {
  const draft = `${file}.${randomUUID()}.tmp`
  try {
    const handle = await open(draft, 'wx')
    try {
      await handle.writeFile(text)
      await handle.sync()
    } finally {
      await handle.close()
    }
    await rename(draft, file)
  } finally {
    await rm(draft, { force: true })
  }
}
