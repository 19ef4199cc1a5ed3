// Under NODE_OPTIONS this runs in every process, npm included, so everything else waits until there is a use for it.
import type { ProcessDefaults } from '../model/settings'
import { watchClientModules } from './client-modules'

const preload = (): typeof import('./preload') => require('./preload')
const shared = globalThis as Record<symbol, ProcessDefaults | undefined>
const processDefaults = (shared[Symbol.for('kafka-otel.process-settings')] ??= {})
let hasFoundClient = false

processDefaults.beforeFirstUse = () => preload().start()

watchClientModules((client) => {
  hasFoundClient = true
  preload().traceClientModule(client)
})

if (process.env.KAFKA_OTEL_DEBUG?.trim().toLowerCase() === 'true') {
  process.once('exit', () => {
    if (!hasFoundClient) console.error('kafka-otel: no Kafka client was loaded. One inside a bundle cannot be patched.')
  })
}
