import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { SetupError } from '../project.mjs'

export const LOOPBACK = '127.0.0.1'

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK))
  await Promise.all(servers.map((server) => once(server, 'listening')))
  const ports = servers.map((server) => server.address().port)
  await Promise.all(servers.map((server) => once(server.close(), 'close')))
  return ports
}

/** Starts a server that cannot outlive this process. `folder` is removed when it stops. */
export function startServer(name, folder, command, args) {
  const leash = spawn(process.execPath, [
    fileURLToPath(new URL('leash.mjs', import.meta.url)),
    folder,
    command,
    ...args,
  ])
  const exited = once(leash, 'close')
  let log = ''
  for (const stream of [leash.stdout, leash.stderr]) stream.on('data', (text) => (log = (log + text).slice(-4000)))

  /** Ends the server with SIGKILL. */
  async function stop() {
    leash.stdin.destroy()
    await exited
  }

  async function waitUntil(isReady) {
    const deadline = Date.now() + 120_000
    let lastError = 'none'
    while (!(await isReady().catch((error) => void (lastError = error.message)))) {
      if (leash.exitCode !== null || Date.now() > deadline) {
        await stop()
        throw new SetupError(`${name} did not start. Last error: ${lastError}. The end of its log:\n${log}`)
      }
      await sleep(100)
    }
  }
  return { stop, waitUntil, exited, tell: (signalOrRestart) => leash.stdin.write(`${signalOrRestart}\n`) }
}
