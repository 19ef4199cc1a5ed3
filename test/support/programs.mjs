import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { root } from '../../scripts/project.mjs'
import { freePorts } from '../../scripts/services/server.mjs'

/** Starts a program. `stdout` and `stderr` grow as it runs; `done` resolves when it has ended. */
export function start(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, {
    cwd: root,
    env: { ...process.env, NODE_TEST_CONTEXT: undefined, ...env },
    ...options,
  })
  const program = { child, stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (program[name] += text))
  program.done = once(child, 'close').then(([code]) => ({ code, stdout: program.stdout, stderr: program.stderr }))
  return program
}

export async function succeed(command, args, options) {
  const result = await start(command, args, { timeout: 600_000, ...options }).done
  assert.equal(result.code, 0, `${command} ${args.join(' ')}\n${result.stdout}\n${result.stderr}`)
  return result
}

export const inline = (source) => [process.execPath, ['--expose-gc', '--input-type=module', '-e', source]]

const scratchFolders = []
process.once('exit', () => scratchFolders.forEach((folder) => rmSync(folder, { recursive: true, force: true })))

/** A folder outside the checkout that is removed when this process ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'kafka-otel-test-'))
  scratchFolders.push(folder)
  return folder
}

/** The demo, kept away from any Jaeger of the developer's unless `env` names one. */
export async function startDemo(args, env) {
  const [closed] = await freePorts(1)
  return start(process.execPath, ['scripts/demo.mjs', ...args], {
    env: { JAEGER_URL: `http://127.0.0.1:${closed}`, ...env },
    detached: true,
  })
}
