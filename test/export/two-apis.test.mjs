import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, dirname, extname, join } from 'node:path'
import { test } from 'node:test'
import { inline, scratchFolder, succeed } from '../support/programs.mjs'
import { runService } from '../support/services.mjs'

/** Source text that loads a copy of the API that has this version. */
function apiOfVersion(version) {
  const folder = scratchFolder()
  const entry = createRequire(import.meta.url).resolve('@opentelemetry/api')
  cpSync(dirname(entry), folder, { recursive: true })
  // Some builds have the version inlined where it is compared.
  for (const name of ['version', 'internal/global-utils', 'internal/semver']) {
    const file = join(folder, name + extname(entry))
    writeFileSync(file, readFileSync(file, 'utf8').replace(/(['"])1\.\d+\.\d+\1/g, `'${version}'`))
  }
  return `(await import('node:module')).createRequire(${JSON.stringify(`${folder}/`)})('./${basename(entry)}')`
}

const WARNING = /^kafka-otel: no spans are recorded, because the process uses @opentelemetry\/api 1\.8\.0 and .*\n?$/

for (const [version, spans, warning] of [
  ['1.8.0', '', WARNING],
  ['1.99.0', 'span\nspan\n', /^$/],
]) {
  test(`a provider that API ${version} has registered ${spans ? 'gets the spans' : 'cannot be used, which is said once'}`, async () => {
    const { stdout, stderr } = await succeed(
      ...inline(`
        import { TracerProvider } from '@opentelemetry/sdk-trace'
        import { deliver, record } from './test/support/fakes.mjs'
        const { trace } = ${apiOfVersion(version)}
        trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [{ onStart() {}, onEnd: () => console.log('span') }] }))
        for (let n = 0; n < 2; n++) deliver(record({}), () => {})`),
    )
    assert.equal(stdout, spans)
    assert.match(stderr, warning)
  })
}

test('startTracing says so when another version of the API keeps it from registering', async (t) => {
  const before = `const other = ${apiOfVersion('1.8.0')}; other.diag.setLogger({})`
  const { spans, warnings } = await runService(t, { before })
  assert.deepEqual([spans, warnings.length], [[], 1])
  assert.match(warnings[0], WARNING)
})
