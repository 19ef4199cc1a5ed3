import assert from 'node:assert/strict'
import { start } from './programs.mjs'

export const command = (args, env) => start(process.execPath, ['dist/cli/main.js', ...args], { env }).done

/** Runs the command with the named stream claiming to be a terminal, after `setUp`. */
export function onTerminal(stream, args, setUp = '') {
  const preload = `data:text/javascript,process.${stream}.isTTY=true;${setUp}`
  return start(process.execPath, ['--import', preload, 'dist/cli/main.js', ...args]).done
}

/** The exit code, the lines of JSON and stderr. */
export async function reports(args, env) {
  const { code, stdout, stderr } = await command(args, env)
  const lines = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
  return { code, lines, report: lines[0], stderr }
}

/** The lines of a `read` that succeeds, parsed. */
export async function rows(args, env) {
  const { code, stdout, stderr } = await command(['read', ...args], env)
  assert.equal(code, 0, stderr)
  return stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
}
