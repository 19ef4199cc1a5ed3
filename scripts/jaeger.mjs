import { main, SetupError } from './project.mjs'
import { DOWNLOAD_PAGE, startJaeger } from './services/jaeger.mjs'

await main(async () => {
  const jaeger = await startJaeger([4318, 16686, 16685, 4317])
  console.log(`Jaeger takes OTLP at ${jaeger.endpoint} and answers at ${jaeger.url}. Ctrl-C stops it.`)
  if (jaeger.built) {
    console.log(`Built from source, it has the API (${jaeger.url}/api/traces/<id>) and no web page.`)
    console.log(`For the page, put a release from ${DOWNLOAD_PAGE} on the PATH, or use examples/compose.yaml.`)
  }
  await jaeger.exited
  throw new SetupError('Jaeger has stopped. Is another one using its ports?')
})
