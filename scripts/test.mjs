// Usage: test.mjs <suite or file>...   A suite is a folder of test/.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { installAndBuild, main, root, run } from './project.mjs'

const WITHOUT_SHARED_BROKER = /^test.(unit|faults)\b/

function filesOf(target) {
  if (target.endsWith('.mjs')) return [target]
  const names = readdirSync(join(root, 'test', target)).filter((name) => name.endsWith('.test.mjs'))
  return names.map((name) => join('test', target, name))
}

await main(async () => {
  await installAndBuild()
  const files = process.argv.slice(2).flatMap(filesOf)
  const { kafkaFromEnvironment } = await import('./services/kafka.mjs')
  const kafka = files.every((file) => WITHOUT_SHARED_BROKER.test(file)) ? undefined : await kafkaFromEnvironment()
  // The tests set their own: a developer's would send spans elsewhere or change what is sampled.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('OTEL_')))
  if (kafka) env.KAFKA_BROKERS = kafka.brokers.join()
  try {
    const flags = ['--expose-gc', '--test', '--test-reporter=spec', '--test-concurrency=2', '--test-timeout=900000']
    return await run(process.execPath, [...flags, ...files], { env })
  } finally {
    await kafka?.stop()
  }
})
