import { randomUUID } from 'node:crypto'
import { access, constants, mkdir, open, readFile, rename, rm } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { documentText } from '../../decoders/document'
import { aName, check } from '../../support/validate'
import { isObject } from '../../support/values'
import { STORE } from './checkpoint'
import type { Checkpoint, Landmark, Positions } from './checkpoint'

const VERSION = 1

interface StoredPosition {
  next: string
  landmark?: Landmark
}

/** Keeps a topic's read position in a JSON file, which is replaced atomically. */
export function fileCheckpoint(path: string): Checkpoint {
  check('path', path, aName)
  const file = resolve(path)
  return {
    [STORE]: {
      async load({ topic }) {
        // Found out now rather than after the work is done.
        await mkdir(dirname(file), { recursive: true })
        await access(dirname(file), constants.W_OK)
        const bytes = await readFile(file).catch((cause: NodeJS.ErrnoException) => {
          if (cause.code !== 'ENOENT')
            throw new Error(`Cannot read the checkpoint ${file}: ${cause.message}`, { cause })
        })
        return bytes ? parse(bytes, file, topic) : undefined
      },
      async save({ topic }, positions) {
        const entries = [...positions].map(([partition, { next, landmark }]) => [
          partition,
          { next: `${next}`, landmark },
        ])
        const stored = { version: VERSION, topic, partitions: Object.fromEntries(entries) }
        await replaceFile(file, `${JSON.stringify(stored, null, 2)}\n`)
      },
    },
  }
}

function parse(bytes: Buffer, file: string, topic: string): Positions {
  const damaged = (why: string): Error =>
    new Error(`The checkpoint ${file} is damaged: ${why}. Restore it, or delete it to read from the beginning.`)
  let stored: unknown
  try {
    stored = JSON.parse(documentText(bytes))
  } catch {
    throw damaged('it is not JSON')
  }
  if (!isObject(stored) || typeof stored.version !== 'number') throw damaged('it has no version')
  if (stored.version !== VERSION) {
    throw new Error(`The checkpoint ${file} has version ${stored.version}; this kafka-otel reads version ${VERSION}.`)
  }
  if (typeof stored.topic !== 'string') throw damaged('it names no topic')
  if (stored.topic !== topic) throw new Error(`The checkpoint ${file} belongs to topic ${stored.topic}, not ${topic}.`)

  const entries = isObject(stored.partitions) ? Object.entries(stored.partitions) : []
  if (entries.length === 0) throw damaged('it has no partitions')
  return new Map(
    entries.map(([partition, position], index) => {
      if (partition !== String(index) || !isPosition(position))
        throw damaged(`partition ${index} has no valid position`)
      return [index, { next: BigInt(position.next), landmark: position.landmark }]
    }),
  )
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
