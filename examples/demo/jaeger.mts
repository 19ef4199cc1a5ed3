import { isJson } from '../../scripts/services/otlp-schema.mjs'

const url = process.env.JAEGER_URL ?? 'http://127.0.0.1:16686'
const endpoint = process.env.OTEL_EXPORTER_OTLP_ENDPOINT ?? 'http://127.0.0.1:4318'

/** Passes the services' OTLP requests on to Jaeger, if one answers, and says where the traces are. */
export async function exportToJaeger(bodies: Buffer[], traceIds: string[]): Promise<string> {
  try {
    await request(`${url}/api/v3/services`)
    for (const body of bodies) {
      const type = isJson(body) ? 'application/json' : 'application/x-protobuf'
      await request(`${endpoint}/v1/traces`, { method: 'POST', headers: { 'content-type': type }, body })
    }
  } catch {
    return `No Jaeger answers at ${url} and ${endpoint}. To see the traces there, start one with: npm run jaeger`
  }
  return ['In Jaeger:', ...traceIds.map((id) => `  ${url}/trace/${id}  (JSON: ${url}/api/traces/${id})`)].join('\n')
}

async function request(target: string, init?: RequestInit): Promise<void> {
  const response = await fetch(target, { ...init, signal: AbortSignal.timeout(5000) })
  await response.arrayBuffer()
  if (!response.ok) throw new Error(`HTTP ${response.status}`)
}
