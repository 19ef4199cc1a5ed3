// Usage: npm run bench [-- process platformatic command cpu parsing memory]
import { cpus } from 'node:os'
import { installAndBuild, main, SetupError } from '../scripts/project.mjs'

const BENCHMARKS = {
  process: 'wholeProcess',
  platformatic: 'platformatic',
  command: 'command',
  cpu: 'cpu',
  parsing: 'parsing',
  memory: 'memory',
}
const WITH_BROKER = ['memory', 'process', 'platformatic', 'command']

await main(async () => {
  const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS)
  if (!names.every((name) => name in BENCHMARKS))
    throw new SetupError(`Choose from: ${Object.keys(BENCHMARKS).join(' ')}`)
  await installAndBuild()
  const { kafkaFromEnvironment } = await import('../scripts/services/kafka.mjs')
  console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`)
  let kafka
  for (const name of names) {
    if (WITH_BROKER.includes(name)) process.env.KAFKA_BROKERS = (kafka ??= await kafkaFromEnvironment()).brokers.join()
    await (await import(`./${name}.mjs`))[BENCHMARKS[name]]()
  }
  await kafka?.stop()
  return 0
})
