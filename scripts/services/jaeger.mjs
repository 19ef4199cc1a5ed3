import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { SetupError } from '../project.mjs'
import { freePorts, LOOPBACK, startServer } from './server.mjs'
import { cached, isInstalled, quietly } from './tools.mjs'

export const DOWNLOAD_PAGE = 'https://www.jaegertracing.io/download/'

// Jaeger 2.12. Later module versions cannot be fetched as a Go module.
const GO_PACKAGE = 'github.com/jaegertracing/jaeger/cmd/jaeger'
const GO_VERSION = 'v1.75.0'

export async function findOrBuildJaeger() {
  if (isInstalled('jaeger', '--help')) return { binary: 'jaeger', built: false }
  const label = 'Building Jaeger with Go, once (about 6 minutes and 3 GB of Go caches)'
  const folder = await cached(`jaeger-${GO_VERSION}`, label, async (cwd) => {
    if (!isInstalled('go', 'version')) {
      throw new SetupError(`Put jaeger on the PATH (${DOWNLOAD_PAGE}), or install Go so that it can be built.`)
    }
    const options = { cwd, env: { ...process.env, CGO_ENABLED: '0' } }
    await quietly('go', ['mod', 'init', 'local/jaeger'], options)
    await quietly('go', ['get', '-tool', `${GO_PACKAGE}@${GO_VERSION}`], options)
    await quietly('go', ['build', '-buildvcs=false', '-o', 'jaeger', GO_PACKAGE], options)
  })
  return { binary: join(folder, 'jaeger'), built: true }
}

/** Starts a Jaeger that keeps traces in memory, on loopback. `ports` are OTLP/HTTP, query HTTP, query gRPC and OTLP/gRPC. */
export async function startJaeger(ports) {
  const { binary, built } = await findOrBuildJaeger()
  const [otlp, http, grpc, otlpGrpc] = (ports ?? (await freePorts(4))).map((port) => ({
    endpoint: `${LOOPBACK}:${port}`,
  }))
  const config = {
    service: {
      extensions: ['jaeger_storage', 'jaeger_query'],
      pipelines: { traces: { receivers: ['otlp'], exporters: ['jaeger_storage_exporter'] } },
      telemetry: { metrics: { level: 'none' }, logs: { level: 'warn' } },
    },
    extensions: {
      jaeger_storage: { backends: { traces: { memory: { max_traces: 100_000 } } } },
      jaeger_query: { storage: { traces: 'traces' }, http, grpc },
    },
    receivers: { otlp: { protocols: { http: otlp, grpc: otlpGrpc } } },
    exporters: { jaeger_storage_exporter: { trace_storage: 'traces' } },
  }
  const folder = mkdtempSync(join(tmpdir(), 'kafka-otel-jaeger-'))
  const file = join(folder, 'config.yaml')
  writeFileSync(file, JSON.stringify(config))

  const server = startServer('Jaeger', folder, binary, ['--config', file])
  const urls = {
    endpoint: `http://${otlp.endpoint}`,
    grpcEndpoint: `http://${otlpGrpc.endpoint}`,
    url: `http://${http.endpoint}`,
  }
  await server.waitUntil(async () => (await fetch(`${urls.url}/api/v3/services`)).ok && fetch(urls.endpoint))
  return { ...urls, built, stop: server.stop, exited: server.exited }
}
