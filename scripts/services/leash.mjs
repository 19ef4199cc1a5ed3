// Usage: leash.mjs <folder> <command> [args...]
// Runs the command until this process's stdin closes, then kills it and removes the folder.
// The pipe closes however the parent dies, SIGKILL included, so no server is left behind.
import { spawn } from 'node:child_process'
import { rmSync } from 'node:fs'

const [folder, command, ...args] = process.argv.slice(2)
const child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit'] })
const kill = () => child.kill('SIGKILL')

process.stdin.on('end', kill).on('error', kill).resume()
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, kill)
child.on('error', (error) => console.error(error.message))
child.on('close', () => {
  rmSync(folder, { recursive: true, force: true })
  process.exit()
})
