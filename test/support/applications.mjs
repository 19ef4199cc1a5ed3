// Applications outside the checkout, which get the package the way its users do.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { root } from '../../scripts/project.mjs'
import { scratchFolder, succeed } from './programs.mjs'

/** The first code block of the README, or of a page of the manual, that matches. */
export function readmeBlock(pattern, page = 'README.md') {
  const blocks = readFileSync(join(root, page), 'utf8').matchAll(/^```\w*\n([^]*?)^```/gm)
  return [...blocks].map(([, text]) => text).find((text) => pattern.test(text))
}

/** A repository with the working tree as its one commit: no build and no dependencies. */
export async function gitUrl() {
  const cwd = scratchFolder()
  const { stdout } = await succeed('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'])
  const files = stdout.split('\0').filter((file) => file && existsSync(join(root, file)))
  for (const file of files) cpSync(join(root, file), join(cwd, file))
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false']
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Snapshot']]) {
    await succeed('git', [...identity, ...args], { cwd })
  }
  return `git+${pathToFileURL(cwd)}`
}

/** Packed from a copy, since npm 10 builds anew while packing, whatever it is told. */
export async function tarball() {
  const cwd = scratchFolder()
  const { scripts: _, ...manifest } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  for (const name of ['README.md', ...manifest.files]) cpSync(join(root, name), join(cwd, name), { recursive: true })
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest))
  const { stdout } = await succeed('npm', ['pack', '--silent'], { cwd })
  return join(cwd, stdout.trim())
}

/** A new application after one `npm install` for each list of packages. */
export async function application(...installs) {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }')
  for (const packages of installs) await succeed('npm', ['install', '--no-audit', ...packages], { cwd })
  return cwd
}

/** What the README says to install, with `source` in the place of its example URL. */
export function readmePackages(source) {
  const [, , , ...others] = readmeBlock(/^npm install git\+/).split(/[\s\\]+/)
  return [source, ...others.filter(Boolean)]
}
