import { chmodSync, mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { postgres } from './conda.mjs'
import { freePorts, LOOPBACK, startServer } from './server.mjs'
import { quietly } from './tools.mjs'

const UNPRIVILEGED = process.getuid?.() === 0 ? ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'] : []

/** Starts PostgreSQL on loopback and a free port, with no password. */
export async function startPostgres() {
  const bin = dirname(await postgres())
  const commandOf = (name, ...args) => {
    const [command, ...rest] = [...UNPRIVILEGED, join(bin, name), ...args]
    return [command, rest]
  }
  const folder = mkdtempSync(join(tmpdir(), 'kafka-otel-postgres-'))
  chmodSync(folder, 0o777)
  const [data, [port]] = [join(folder, 'data'), await freePorts(1)]
  await quietly(...commandOf('initdb', '-D', data, '-U', 'test', '-A', 'trust', '--no-sync'), { cwd: folder })
  const flags = ['-D', data, '-h', LOOPBACK, '-p', String(port), '-k', folder, '-F']
  const server = startServer('PostgreSQL', folder, ...commandOf('postgres', ...flags))
  await server.waitUntil(() => quietly(join(bin, 'pg_isready'), ['-h', LOOPBACK, '-p', String(port)]))
  return { url: `postgres://test@${LOOPBACK}:${port}/postgres`, stop: server.stop }
}
