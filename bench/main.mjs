// Usage: npm run bench [-- process variants platformatic command cpu memory]
import { cpus } from 'node:os'
import { installAndBuild, main, SetupError } from '../scripts/project.mjs'

/** The file and the function of each. */
const BENCHMARKS = {
  process: ['process', 'wholeProcess'],
  variants: ['process', 'variants'],
  platformatic: ['platformatic', 'platformatic'],
  command: ['command', 'command'],
  cpu: ['cpu', 'cpu'],
  memory: ['memory', 'memory'],
}
const WITHOUT_BROKER = ['cpu']

await main(async () => {
  const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS)
  if (!names.every((name) => name in BENCHMARKS))
    throw new SetupError(`Choose from: ${Object.keys(BENCHMARKS).join(' ')}`)
  await installAndBuild()
  const { kafkaFromEnvironment } = await import('../scripts/services/kafka.mjs')
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`)
  let kafka
  for (const name of names) {
    if (!WITHOUT_BROKER.includes(name))
      process.env.KAFKA_BROKERS = (kafka ??= await kafkaFromEnvironment()).brokers.join()
    const [file, run] = BENCHMARKS[name]
    await (await import(`./${file}.mjs`))[run]()
  }
  await kafka?.stop()
  return 0
})
