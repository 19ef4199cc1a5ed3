import { mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePorts, LOOPBACK, startServer } from './server.mjs'
import { cached, quietly, requireJava } from './tools.mjs'

const NAME = 'apicurio-registry-app'
const VERSION = '2.3.1.Final'

/** Starts a schema registry that keeps its schemas in memory, on loopback. `url` is that of Confluent's API. */
export async function startApicurio() {
  requireJava()
  const folder = await cached(`apicurio-${VERSION}`, 'Fetching Apicurio with Maven, once', async (cwd) => {
    const artifact = `-Dartifact=io.apicurio:${NAME}:${VERSION}:tar.gz:all`
    await quietly('mvn', ['-q', '-B', 'dependency:copy', artifact, '-DoutputDirectory=.'], { cwd })
    await quietly('tar', ['xzf', `${NAME}-${VERSION}-all.tar.gz`], { cwd })
  })
  const [port] = await freePorts(1)
  const settings = [
    `quarkus.http.host=${LOOPBACK}`,
    `quarkus.http.port=${port}`,
    'quarkus.log.level=WARN',
    'registry.enable.sentry=false',
  ]
  const java = ['-Xmx384m', '-XX:TieredStopAtLevel=1', ...settings.map((setting) => `-D${setting}`)]
  const scratch = mkdtempSync(join(tmpdir(), 'kafka-otel-apicurio-'))
  const server = startServer('Apicurio', scratch, 'java', [
    ...java,
    '-jar',
    join(folder, `${NAME}-${VERSION}-runner.jar`),
  ])
  const url = `http://${LOOPBACK}:${port}/apis/ccompat/v6`
  await server.waitUntil(async () => (await fetch(`${url}/subjects`)).ok)
  return { url, stop: server.stop }
}
