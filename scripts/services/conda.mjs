// Programs from conda-forge, each installed once into .cache.
import { existsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { root } from '../project.mjs'
import { quietly } from './tools.mjs'

async function program(folder, spec, name, parent = join(root, '.cache')) {
  const prefix = join(parent, folder)
  const path = join(prefix, 'bin', name)
  if (!existsSync(path))
    await quietly('micromamba', ['create', '--yes', '--prefix', prefix, '--channel', 'conda-forge', spec])
  return path
}

/** For @platformatic/kafka, which needs 22.22 or later. */
export const node24 = () => program('node24', 'nodejs=24', 'node')
export const prometheus = () => program('prometheus', 'prometheus', 'prometheus')
/** Outside the checkout, since it refuses to run as root and another user must be able to reach it. */
export const postgres = () => program('kafka-otel-postgresql', 'postgresql=17', 'postgres', tmpdir())
