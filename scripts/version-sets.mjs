// Copies of the project that have other versions of its dependencies.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cache, root, runOrFail } from './project.mjs'

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const floorOf = ([name, range]) => [name, range.replace(/^\D+/, '')]

/** A version of `undefined` removes the package. */
export const SETS = {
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

/** Gives the folder of the copy, which goes when the process ends. */
export async function installCopy({ versions }) {
  // Outside the checkout, where a removed package would still be found in the folder above.
  const cwd = mkdtempSync(join(tmpdir(), 'kafka-otel-versions-'))
  process.once('exit', () => rmSync(cwd, { recursive: true, force: true }))
  // dist comes after src, so that the copy does not build again.
  for (const name of ['src', 'dist', 'scripts', 'test', 'bench']) {
    cpSync(join(root, name), join(cwd, name), { recursive: true, filter: (path) => !path.endsWith('node_modules') })
  }
  mkdirSync(cache, { recursive: true })
  symlinkSync(cache, join(cwd, '.cache'), 'junction')
  const devDependencies = { ...manifest.devDependencies, ...versions }
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ ...manifest, devDependencies, scripts: {} }))
  await runOrFail('npm', ['install', '--no-package-lock', '--ignore-scripts', '--loglevel=error'], { cwd })
  await runOrFail('npm', ['ls', '--depth=0', ...Object.keys(versions)], { cwd })
  return cwd
}
