// Usage: leash.mjs <folder> <command> [args...]
// Runs the command until this process's stdin closes, then kills it and removes the folder.
// The pipe closes however the parent dies, SIGKILL included, so no server is left behind.
// Each line on stdin is a signal for the command, or `restart`.
import { spawn } from 'node:child_process'
import { rmSync } from 'node:fs'
import { createInterface } from 'node:readline'

const [folder, command, ...args] = process.argv.slice(2)
let child
let restarts = false

function start() {
  restarts = false
  child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit'] })
  child.on('error', (error) => console.error(error.message))
  child.on('close', () => {
    if (restarts) return start()
    rmSync(folder, { recursive: true, force: true })
    process.exit()
  })
}

function kill(again) {
  restarts = again === 'restart'
  child.kill('SIGKILL')
}

start()
createInterface({ input: process.stdin })
  .on('line', (line) => (line === 'restart' ? kill(line) : child.kill(line)))
  .on('close', kill)
  .on('error', kill)
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, kill)
