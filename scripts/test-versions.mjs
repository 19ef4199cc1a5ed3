// Usage: test-versions.mjs <set>   Runs the tests in a copy of the project that has other versions of its dependencies.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cache, installAndBuild, main, root, run, runOrFail, SetupError } from './project.mjs'

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const floorOf = ([name, range]) => [name, range.replace(/^\D+/, '')]

/** A version of `undefined` removes the package. */
const SETS = {
  oldest: {
    node: 20,
    versions: Object.fromEntries(Object.entries(manifest.peerDependencies).map(floorOf)),
    suites: ['unit'],
  },
  sdk3: {
    node: 22,
    versions: {
      '@opentelemetry/api': '1.10',
      '@opentelemetry/context-async-hooks': '3',
      '@opentelemetry/core': '3',
      '@opentelemetry/instrumentation-kafkajs': '0.33',
      '@opentelemetry/propagator-b3': '3',
      '@opentelemetry/sdk-metrics': '3',
      '@opentelemetry/sdk-trace': '3',
      '@opentelemetry/resources': '3',
      '@opentelemetry/sdk-node': '0.302',
      '@opentelemetry/exporter-trace-otlp-http': undefined,
      '@opentelemetry/sdk-trace-node': undefined,
    },
    suites: ['unit', 'export', 'broker'],
  },
}

function copyProject({ versions }) {
  // Outside the checkout, where a removed package would still be found in the folder above.
  const copy = mkdtempSync(join(tmpdir(), 'kafka-otel-versions-'))
  process.once('exit', () => rmSync(copy, { recursive: true, force: true }))
  // dist comes after src, so that the copy does not build again.
  for (const name of ['src', 'dist', 'scripts', 'test']) {
    cpSync(join(root, name), join(copy, name), { recursive: true, filter: (path) => !path.endsWith('node_modules') })
  }
  mkdirSync(cache, { recursive: true })
  symlinkSync(cache, join(copy, '.cache'), 'junction')
  const devDependencies = { ...manifest.devDependencies, ...versions }
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, devDependencies, scripts: {} }))
  return copy
}

await main(async () => {
  const name = process.argv[2]
  if (!Object.hasOwn(SETS, name)) throw new SetupError(`Choose one of: ${Object.keys(SETS).join(' ')}`)
  const set = SETS[name]
  if (Number.parseInt(process.versions.node) < set.node)
    throw new SetupError(`${name} needs Node ${set.node} or later.`)
  await installAndBuild()
  const cwd = copyProject(set)
  await runOrFail('npm', ['install', '--no-package-lock', '--ignore-scripts', '--loglevel=error'], { cwd })
  await runOrFail('npm', ['ls', '--depth=0', ...Object.keys(set.versions)], { cwd })
  return run(process.execPath, ['scripts/test.mjs', ...set.suites], { cwd })
})
