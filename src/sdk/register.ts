// Under NODE_OPTIONS this file runs in every process, npm included, so everything else waits until there is a use for it.
import { isMainThread } from 'node:worker_threads'
import { shared } from '../support/shared'
import type { ProcessDefaults } from '../tracing/process-defaults'
import { watchClientModules } from './client-modules'

const preload = (): typeof import('./preload') => require('./preload')
const processDefaults = shared<ProcessDefaults>('process-defaults', () => ({}))
let hasFoundClient = false

processDefaults.beforeFirstUse = () => preload().start()

watchClientModules((client) => {
  hasFoundClient = true
  preload().traceClientModule(client)
})

const PACKAGE_MANAGER = /[\\/](npm|npx|pnpm|yarn|corepack)(-cli|-[\d.]+)?(\.[cm]?js)?$/

if (process.versions.bun) {
  console.warn('kafka-otel: the preload cannot see modules load on Bun. Wrap each client, as with traceKafka().')
}
// Another thread may be the loader's own, so there this waits for the first client.
if (process.env.KAFKA_OTEL_INSTRUMENT?.trim() && isMainThread && !PACKAGE_MANAGER.test(process.argv[1] ?? '')) {
  preload().startExport()
}
if (process.env.KAFKA_OTEL_DEBUG) {
  const { debug }: typeof import('./environment') = require('./environment')
  process.once('exit', () => {
    if (!hasFoundClient) debug('no Kafka client was loaded. One inside a bundle cannot be patched.')
  })
}
