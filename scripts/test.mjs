// Usage: test.mjs <suite or file>...   A suite is a folder of test/.
import { readdirSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { installAndBuild, main, root, run } from './project.mjs'

const WITHOUT_SHARED_BROKER = /^test.(unit|export|faults)\b/

function filesOf(target) {
  if (target.endsWith('.mjs')) return [target]
  const names = readdirSync(join(root, 'test', target)).filter((name) => name.endsWith('.test.mjs'))
  return names.map((name) => join('test', target, name))
}

async function runFiles(files, moreEnv) {
  if (files.length === 0) return 0
  // The tests set their own: a developer's would send spans elsewhere or change what is sampled.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(KAFKA_)?OTEL_/.test(name)))
  // Most files spend their time waiting. These start servers of their own, which do not.
  const atOnce = files.some((file) => /^test.(faults|interop)\b/.test(file)) ? 2 : 3
  const flags = [
    '--expose-gc',
    '--test',
    '--test-reporter=spec',
    `--test-concurrency=${atOnce}`,
    '--test-timeout=900000',
  ]
  return run(process.execPath, [...flags, ...files], { env: { ...env, ...moreEnv } })
}

await main(async () => {
  await installAndBuild()
  const files = process.argv.slice(2).flatMap(filesOf)
  // Or else each file would build its own at the same time, and within its time limit.
  if (files.some((file) => readFileSync(resolve(root, file), 'utf8').includes('startJaeger('))) {
    const { findOrBuildJaeger } = await import('./services/jaeger.mjs')
    await findOrBuildJaeger()
  }
  const withBroker = files.filter((file) => !WITHOUT_SHARED_BROKER.test(file))
  // First, so that a plain mistake shows in seconds.
  const code = await runFiles(files.filter((file) => !withBroker.includes(file)))
  if (code !== 0 || withBroker.length === 0) return code
  const { kafkaFromEnvironment } = await import('./services/kafka.mjs')
  const kafka = await kafkaFromEnvironment()
  try {
    return await runFiles(withBroker, { KAFKA_BROKERS: kafka.brokers.join() })
  } finally {
    await kafka.stop()
  }
})
