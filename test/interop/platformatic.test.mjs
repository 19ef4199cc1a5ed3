import assert from 'node:assert/strict'
import { test } from 'node:test'
import { node24 } from '../../scripts/services/conda.mjs'
import { start } from '../support/programs.mjs'
import { here } from './support.mjs'

for (const suite of ['platformatic-suite.mjs', 'platformatic-sends-suite.mjs', 'platformatic-loops-suite.mjs']) {
  test(`${suite} passes on Node 24`, async () => {
    const args = ['--expose-gc', '--test-reporter=spec', here(suite)]
    const { code, stdout, stderr } = await start(await node24(), args, { env: { NODE_TEST_CONTEXT: undefined } }).done
    assert.equal(code, 0, stdout + stderr)
    assert.match(stdout, /pass [1-9]/)
  })
}
