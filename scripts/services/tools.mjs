import { execFile, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { cache, SetupError } from '../project.mjs'

/** Runs a command quietly. Its output is shown only when it fails. */
export async function quietly(command, args, options) {
  try {
    return await promisify(execFile)(command, args, { maxBuffer: 256 * 1024 * 1024, ...options })
  } catch (error) {
    const output = `${error.stdout ?? ''}${error.stderr ?? ''}`.slice(-6000)
    throw new SetupError(`${command} ${args.join(' ')} failed:\n${output || error.message}`)
  }
}

export function isInstalled(command, ...args) {
  return spawnSync(command, args).error === undefined
}

export function requireJava() {
  const version = Number(/version "(\d+)/.exec(spawnSync('java', ['-version']).stderr ?? '')?.[1] ?? 0)
  if (version >= 17) return
  throw new SetupError(
    `Kafka needs Java 17 or later, and ${version ? 'the java on the PATH is older' : 'there is no java on the PATH'}. ` +
      'Install it (apt install openjdk-17-jdk-headless, brew install openjdk), or set KAFKA_BROKERS to a running cluster.',
  )
}

/** Has `make` fill a folder of the cache once, with a progress line. An interrupted run leaves nothing half made. */
export async function cached(name, label, make) {
  const folder = join(cache, name)
  if (existsSync(folder)) return folder
  mkdirSync(cache, { recursive: true })
  const draft = mkdtempSync(`${folder}.draft-`)
  const started = Date.now()
  const seconds = () => Math.round((Date.now() - started) / 1000)
  const live = process.stderr.isTTY
  process.stderr.write(`${label}...`)
  const ticker = setInterval(
    () => process.stderr.write(live ? `\r${label}... ${seconds()} s` : '.'),
    live ? 1000 : 5000,
  )
  try {
    await make(draft)
    if (!existsSync(folder)) renameSync(draft, folder)
  } finally {
    clearInterval(ticker)
    rmSync(draft, { recursive: true, force: true })
    process.stderr.write(live ? '\n' : ` ${seconds()} s\n`)
  }
  return folder
}

/** The folder that holds the given `group:artifact:version` jars and all that they depend on. */
export async function mavenJars(name, artifacts) {
  const id = createHash('sha256').update(artifacts.join()).digest('hex').slice(0, 8)
  const folder = await cached(`${name.toLowerCase()}-${id}`, `Fetching ${name} with Maven, once`, async (draft) => {
    if (!isInstalled('mvn', '--version')) {
      throw new SetupError(
        `${name} is fetched with Maven, and there is no mvn on the PATH. Install it (apt install maven, brew install maven).`,
      )
    }
    writeFileSync(join(draft, 'pom.xml'), pom(artifacts))
    const goal = ['dependency:copy-dependencies', '-DincludeScope=runtime', '-DoutputDirectory=libs']
    await quietly('mvn', ['-q', '-B', ...goal], { cwd: draft })
  })
  return join(folder, 'libs')
}

function pom(artifacts) {
  const coordinates = (artifact) => {
    const [group, name, version] = artifact.split(':')
    return `<groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version>`
  }
  const dependencies = artifacts.map((artifact) => `<dependency>${coordinates(artifact)}</dependency>`).join('')
  return `<project><modelVersion>4.0.0</modelVersion>${coordinates('local:jars:1')}<dependencies>${dependencies}</dependencies></project>`
}
