// Usage: test-versions.mjs <set>   Runs the tests in a copy of the project that has other versions of its dependencies.
import { installAndBuild, main, run, SetupError } from './project.mjs'
import { installCopy, SETS } from './version-sets.mjs'

await main(async () => {
  const name = process.argv[2]
  if (!Object.hasOwn(SETS, name)) throw new SetupError(`Choose one of: ${Object.keys(SETS).join(' ')}`)
  const set = SETS[name]
  if (Number.parseInt(process.versions.node) < set.node)
    throw new SetupError(`${name} needs Node ${set.node} or later.`)
  await installAndBuild()
  return run(process.execPath, ['scripts/test.mjs', ...set.suites], { cwd: await installCopy(set) })
})
