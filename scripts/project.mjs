// Runs before any dependency is installed, so it may import only Node's own modules.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))
export const cache = join(root, '.cache')

/** A problem with the machine or the input: its message is all that the user needs. */
export class SetupError extends Error {}

/** Runs a command on this terminal and gives its exit code. */
export async function run(command, args, options = {}) {
  const shell = process.platform === 'win32' && command === 'npm'
  const [code] = await once(spawn(command, args, { cwd: root, stdio: 'inherit', shell, ...options }), 'exit')
  return code ?? 1
}

export async function runOrFail(command, args, options) {
  if ((await run(command, args, options)) !== 0) throw new SetupError(`${command} ${args.join(' ')} failed.`)
}

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0)

export function needsInstall(folder) {
  return modified(join(folder, 'node_modules/.package-lock.json')) < modified(join(folder, 'package-lock.json'))
}

/** Installs the dependencies when they are missing, and builds when the source is newer than the build. */
export async function installAndBuild() {
  const [major, minor] = process.versions.node.split('.').map(Number)
  if (major < 20 || (major === 20 && minor < 20)) {
    throw new SetupError(`The demo and the tests need Node 20.20 or later, and this is ${process.version}.`)
  }
  if (needsInstall(root)) {
    console.error('Installing dependencies...')
    await runOrFail('npm', ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error'])
  }
  const source = join(root, 'src')
  const built = modified(join(root, 'dist/index.mjs'))
  if (readdirSync(source, { recursive: true }).some((file) => modified(join(source, file)) > built)) {
    await runOrFail(process.execPath, [join(root, 'scripts/build.mjs')])
  }
}

/** Runs a script's main function, whose result is the exit code. */
export async function main(task) {
  try {
    process.exitCode = await task()
  } catch (error) {
    console.error(error instanceof SetupError ? error.message : error)
    process.exit(1)
  }
}
