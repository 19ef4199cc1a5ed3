import { resolve } from 'node:path'
import { installAndBuild, main, run } from './project.mjs'

await main(async () => {
  await installAndBuild()
  // npm runs scripts in the project's folder; the user means a path from their own.
  const files = process.argv.slice(2).map((file) => resolve(process.env.INIT_CWD ?? '.', file))
  return run(process.execPath, ['--import', 'tsx', 'examples/demo/main.mts', ...files])
})
