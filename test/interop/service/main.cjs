const { startTracing } = require('kafka-otel/node')
const relayOne = require('./relay.cjs')

const tracing = startTracing()
relayOne(process.env.FROM, process.env.TO).then(tracing.shutdown)
