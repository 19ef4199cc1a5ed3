import { join } from 'node:path'
import { node24 } from '../scripts/services/conda.mjs'
import { installCopy, SETS } from '../scripts/version-sets.mjs'
import { compare, HEADLINE } from './process.mjs'

export async function sdk3() {
  await compare([await node24(), join(await installCopy(SETS.sdk3), 'bench/process-worker.mjs')], HEADLINE, 9)
}
