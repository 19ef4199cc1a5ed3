import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { root } from '../../scripts/project.mjs'
import { application, tarball } from '../support/applications.mjs'
import { succeed } from '../support/programs.mjs'

const tool = (name) => join(root, 'node_modules/.bin', name)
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
    const flags = ['--module', module, '--moduleResolution', resolution, '--esModuleInterop']
    await succeed(tool('tsc'), [...STRICT, ...flags, file], { cwd })
  }
})

test('the examples that users copy compile in strict mode', async () => {
  const examples = readdirSync(join(root, 'examples')).filter((name) => name.endsWith('.mts'))
  const flags = ['--module', 'node16', '--allowImportingTsExtensions', '--skipLibCheck']
  await succeed(tool('tsc'), [...STRICT, ...flags, ...examples], { cwd: join(root, 'examples') })
})
