// Compiles to CommonJS and gives each entry an ES module that re-exports it.
// With one implementation behind both, an application that mixes import and require has one set of state.
import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, join } from 'node:path'
import { root } from './project.mjs'

const require = createRequire(import.meta.url)
const { exports: entries, bin = {} } = require('../package.json')

const tsc = join(root, 'node_modules/typescript/bin/tsc')
if (!existsSync(tsc)) {
  console.error('The build needs TypeScript. Run npm ci first.')
  process.exit(1)
}

rmSync(join(root, 'dist'), { recursive: true, force: true })
try {
  for (const project of ['.', 'src/cli/map/page/browser'])
    execFileSync(process.execPath, [tsc, '--noEmitOnError', '--project', project], { cwd: root, stdio: 'inherit' })
} catch {
  process.exit(1)
}

for (const entry of Object.values(entries).filter((candidate) => candidate.import)) {
  const names = Object.keys(require(join(root, entry.default))).join(', ')
  const commonjs = `./${basename(entry.default)}`
  writeFileSync(join(root, entry.import), names ? `export { ${names} } from '${commonjs}'\n` : `import '${commonjs}'\n`)
  writeFileSync(join(root, entry.import.replace(/mjs$/, 'd.mts')), `export * from '${commonjs}'\n`)
}
for (const file of Object.values(bin)) chmodSync(join(root, file), 0o755)
