import { setTimeout as sleep } from 'node:timers/promises'

/** What makes a service report its lag and its pipeline's age, and serve them to Prometheus. */
export function healthVariables(port: number): NodeJS.ProcessEnv {
  return {
    OTEL_METRICS_EXPORTER: 'prometheus',
    OTEL_EXPORTER_PROMETHEUS_HOST: '127.0.0.1',
    OTEL_EXPORTER_PROMETHEUS_PORT: String(port),
    KAFKA_OTEL_LAG_INTERVAL_MS: '200',
    KAFKA_OTEL_PIPELINE: 'true',
  }
}

/** One line from a service's metrics. Lag is known only after the first poll, so this waits for that. */
export async function healthOf(service: string, port: number): Promise<string> {
  let text = ''
  for (let tries = 0; tries < 50 && !/^kafka_otel_consumer_lag\{/m.test(text); tries++) {
    await sleep(200)
    text = await (await fetch(`http://127.0.0.1:${port}/metrics`, { headers: { connection: 'close' } })).text()
  }
  function sum(name: string, label = ''): number {
    const lines = text.split('\n').filter((line) => line.startsWith(`kafka_otel_${name}{`) && line.includes(label))
    return lines.length === 0 ? NaN : lines.reduce((total, line) => total + Number(line.split(' ')[1]), 0)
  }
  const fromInput = 'kafka_otel_pipeline_origin="input"'
  const age = (1000 * sum('pipeline_age_sum', fromInput)) / sum('pipeline_age_count', fromInput)
  return `  ${service.padEnd(9)} lag ${sum('consumer_lag')} records, ${age.toFixed(0)} ms on average since the send to input`
}
