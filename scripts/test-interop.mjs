// Installs the heavy dependencies of test/interop, which nothing else needs, and runs its tests.
import { cpSync, existsSync, rmSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { dirname, join } from 'node:path'
import { installAndBuild, main, needsInstall, root, run, runOrFail } from './project.mjs'
import { quietly } from './services/tools.mjs'

const CONFLUENT = '@confluentinc/kafka-javascript'
const interop = join(root, 'test/interop')

/** Builds the librdkafka that the package bundles. Its own install downloads from outside the npm registry. */
async function buildConfluent() {
  const cwd = join(interop, 'node_modules', CONFLUENT)
  if (existsSync(join(cwd, 'build/Release/confluent-kafka-javascript.node'))) return
  console.error("Building Confluent's client, once (about 2 minutes)...")
  await buildLibrdkafka(CONFLUENT, cwd)
}

async function buildLibrdkafka(name, cwd) {
  const jobs = String(availableParallelism())
  const env = {
    ...process.env,
    CKJS_LINKING: 'dynamic',
    JOBS: jobs,
    npm_config_build_from_source: 'true',
    npm_config_nodedir: dirname(dirname(process.execPath)),
  }
  await quietly(process.execPath, ['util/configure.js'], { cwd, env })
  // On its own first, since the package's parallel build races with it.
  await quietly('make', ['-j', jobs, '-C', 'deps/librdkafka', 'libs'], { cwd, env })
  await quietly('npm', ['rebuild', name], { cwd: interop, env })
}

async function buildRdkafka() {
  const cwd = join(interop, 'node_modules/node-rdkafka')
  if (existsSync(join(cwd, 'build/Release/node-librdkafka.node'))) return
  console.error('Building node-rdkafka, once (about 3 minutes)...')
  await buildLibrdkafka('node-rdkafka', cwd)
}

/** A copy rather than a link, so that Jest and esbuild meet the package as an installed one. */
function installThisPackage() {
  const folder = join(interop, 'node_modules/kafka-otel')
  rmSync(folder, { recursive: true, force: true })
  for (const name of ['package.json', 'dist']) cpSync(join(root, name), join(folder, name), { recursive: true })
}

await main(async () => {
  await installAndBuild()
  if (needsInstall(interop)) await runOrFail('npm', ['ci', '--ignore-scripts', '--loglevel=error'], { cwd: interop })
  await buildConfluent()
  await buildRdkafka()
  installThisPackage()
  const files = process.argv.slice(2)
  return run(process.execPath, ['scripts/test.mjs', ...(files.length > 0 ? files : ['interop'])])
})
