// Keeps two runs off one checkpoint file. Node has no file locks, and the packages that imitate them go by age alone,
// so that a killed run blocks the next, and install signal handlers.
//
// Each run puts a claim beside the file and then looks for the claims of others. It also listens on a local socket,
// which the system closes however the run ends. A run on another machine shows that it is alive by rewriting its claim.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { access, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { platform, tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const HEARTBEAT_MILLIS = 500
/** How long a claim from elsewhere has to stand still before it counts as left behind. */
const SILENCE_MILLIS = 10_000
const ATTEMPTS = 4

export interface Lock {
  /** Rejects when another run has taken this one for dead. */
  confirm(): Promise<void>
  release(): Promise<void>
}

/** Takes the file's real path. */
export async function lock(file: string): Promise<Lock> {
  // Two runs that start at the same moment see each other and both step back, so each tries again.
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    await sleep(attempt * 80 * Math.random())
    const id = randomBytes(8).toString('hex')
    const own = await claim(file, id)
    try {
      const prefix = `${basename(file)}.lock-`
      const others = (await readdir(dirname(file)))
        .filter((name) => name.startsWith(prefix))
        .map((name) => name.slice(prefix.length))
      const alive = await Promise.all(
        others.filter((other) => other !== id && /^[0-9a-f]{16}$/.test(other)).map((other) => isAlive(file, other)),
      )
      if (!alive.includes(true)) return own
    } catch (error) {
      await own.release()
      throw error
    }
    await own.release()
  }
  throw new Error(`The checkpoint ${file} is in use by another run.`)
}

const claimOf = (file: string, id: string): string => `${file}.lock-${id}`
const socketOf = (id: string): string =>
  platform() === 'win32' ? `\\\\?\\pipe\\kafka-otel-${id}` : join(tmpdir(), `kafka-otel-${id}.sock`)

async function claim(file: string, id: string): Promise<Lock> {
  const path = claimOf(file, id)
  const server = createServer((socket) => socket.destroy()).unref()
  // Without a socket, the heartbeat alone shows that this run is alive.
  await once(server.listen(socketOf(id)), 'listening').catch(() => {})
  let beats = 0
  const timer = setInterval(
    () => writeFile(path, String(++beats), { flag: 'r+' }).catch(() => {}),
    HEARTBEAT_MILLIS,
  ).unref()
  async function release(): Promise<void> {
    clearInterval(timer)
    await rm(path, { force: true }).catch(() => {})
    server.close()
  }
  await writeFile(path, '0', { flag: 'wx' }).catch((error: unknown) => release().then(() => Promise.reject(error)))
  const taken = (): never => {
    throw new Error(`The checkpoint ${file} was taken over by another run, so this one has not moved it.`)
  }
  return { confirm: () => access(path).catch(taken), release }
}

/** Clears away the claim of a run that is dead. */
async function isAlive(file: string, id: string): Promise<boolean> {
  const path = claimOf(file, id)
  const socket = connect(socketOf(id))
  const refusal = await once(socket, 'connect').then(
    () => undefined,
    (error: NodeJS.ErrnoException) => error.code,
  )
  socket.destroy()
  if (refusal === undefined) return true
  if (refusal !== 'ECONNREFUSED') {
    const read = (): Promise<string | undefined> => readFile(path, 'utf8').catch(() => undefined)
    const first = await read()
    for (let waited = 0; first !== undefined && waited < SILENCE_MILLIS; waited += HEARTBEAT_MILLIS) {
      await sleep(HEARTBEAT_MILLIS)
      const now = await read()
      if (now !== first) return now !== undefined
    }
  }
  await Promise.allSettled([rm(path, { force: true }), rm(socketOf(id), { force: true })])
  return false
}
