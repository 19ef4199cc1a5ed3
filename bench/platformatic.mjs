import { join } from 'node:path'
import { needsInstall, root, runOrFail } from '../scripts/project.mjs'
import { node24 } from '../scripts/services/conda.mjs'
import { compare } from './process.mjs'

const SCENARIOS = [
  { name: 'Consume', work: 'consume' },
  { name: '`send` of 100', work: 'send of 100', sends: true },
]

export async function platformatic() {
  const cwd = join(root, 'test/interop')
  if (needsInstall(cwd)) await runOrFail('npm', ['ci', '--ignore-scripts', '--loglevel=error'], { cwd })
  await compare([await node24(), 'bench/platformatic-worker.mjs'], SCENARIOS, 3)
}
