// Under NODE_OPTIONS this runs in every process, npm included, so everything else waits for a Kafka client to load.
import { watchClientModules } from './client-modules'

let hasFoundClient = false

watchClientModules((client) => {
  hasFoundClient = true
  const { traceClientModule }: typeof import('./preload') = require('./preload')
  traceClientModule(client)
})

if (process.env.KAFKA_OTEL_DEBUG?.trim().toLowerCase() === 'true') {
  process.once('exit', () => {
    if (!hasFoundClient) console.error('kafka-otel: no Kafka client was loaded. One inside a bundle cannot be patched.')
  })
}
