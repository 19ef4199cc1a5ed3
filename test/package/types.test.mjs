import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { application, tarball } from '../support/applications.mjs'
import { succeed } from '../support/programs.mjs'

const tool = (name) => join(root, 'node_modules/.bin', name)
const manifest = JSON.parse(readFileSync(join(root, 'package.json')))
const STRICT = ['--noEmit', '--strict', '--target', 'es2022']

test('publint and arethetypeswrong find nothing', async () => {
  const file = await tarball()
  await succeed(tool('publint'), ['--strict', file])
  await succeed(tool('attw'), ['--profile', 'strict', file])
})

test('types flow to an application that has no SDK, under each module resolution', async () => {
  const cwd = await application([await tarball(), 'zod@4', '@types/node@20'])
  for (const [file, module, resolution] of [
    ['usage.mts', 'node16', 'node16'],
    ['usage.cts', 'node16', 'node16'],
    ['usage.ts', 'commonjs', 'node10'],
    ['usage.ts', 'esnext', 'bundler'],
  ]) {
    cpSync(new URL('usage.ts', import.meta.url), join(cwd, file))
    const flags = ['--module', module, '--moduleResolution', resolution, '--esModuleInterop', '--declaration']
    await succeed(tool('tsc'), [...STRICT, ...flags, file], { cwd })
  }
})

test('what each entry returns can be exported by a library that imports that entry alone', async () => {
  const cwd = await application([await tarball(), 'kafkajs', '@types/node@20'])
  const entries = Object.entries(manifest.exports).filter(([, entry]) => entry.import)
  for (const extension of ['mts', 'cts']) {
    for (const [path] of entries) {
      const entry = `kafka-otel${path.slice(1)}`
      const names = Object.keys(await import(entry)).filter((name) => /^[a-z]/.test(name))
      const inferred = (name) => `
        export const ${name}Result = null as unknown as ReturnType<typeof entry.${name}>
        export const ${name}Arguments = null as unknown as Parameters<typeof entry.${name}>
        export const ${name}Inferred = { result: ${name}Result, given: ${name}Arguments }`
      const file = `declared.${extension}`
      writeFileSync(join(cwd, file), `import * as entry from '${entry}'\n${names.map(inferred).join('')}`)
      await succeed(tool('tsc'), [...STRICT, '--declaration', '--skipLibCheck', '--module', 'node16', file], { cwd })
    }
  }
})

test("hooks of the official instrumentation's types fit ours", async () => {
  await succeed(tool('tsc'), [...STRICT, '--module', 'node16', '--skipLibCheck', 'test/package/official-usage.mts'])
})

test('the examples that users copy compile in strict mode', async () => {
  const examples = readdirSync(join(root, 'examples')).filter((name) => name.endsWith('.mts'))
  const flags = ['--module', 'node16', '--allowImportingTsExtensions', '--skipLibCheck']
  await succeed(tool('tsc'), [...STRICT, ...flags, ...examples], { cwd: join(root, 'examples') })
})
