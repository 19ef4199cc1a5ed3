import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { after, test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import { plainKafka, uniqueName, untilServed, using } from '../support/broker.mjs'
import { command } from '../support/command.mjs'
import { hopRecord } from '../support/pipelines.mjs'
import { scratchFolder } from '../support/programs.mjs'

const MARKUP = `</script><img src=x onerror="document.title='ran'">'"&`
const browser = await chromium.launch({ executablePath: execFileSync('which', ['chromium']).toString().trim() })
after(() => browser.close())

/** A tree of topics in which the second hop breaks traces, and the third has markup for a name. */
async function mapOf(size, colorScheme) {
  const prefix = uniqueName('page')
  const topics = Array.from({ length: size }, (_, n) => `${prefix}.${n}`)
  await using(plainKafka().admin(), (admin) =>
    admin.createTopics({ topics: topics.map((topic) => ({ topic, numPartitions: 1 })), waitForLeaders: false }),
  )
  for (const topic of topics) await untilServed(topic, 1)
  const topicMessages = topics.map((topic, n) => {
    const hop = {
      service: n === 2 ? MARKUP : `service-${n}`,
      topic,
      from: topics[(n - 1) >> 1],
      delay: 40 * n,
      ...(n === 1 && { fate: 'b' }),
    }
    return { topic, messages: [hopRecord(hop, n + 1)] }
  })
  await using(plainKafka().producer(), (producer) => producer.sendBatch({ topicMessages }))
  const file = join(scratchFolder(), 'map.html')
  assert.equal((await command(['map', `${prefix}.*`, '--html', file])).code, 0)
  const page = await browser.newPage({ colorScheme, viewport: { width: 1400, height: 900 } })
  const problems = []
  page.on('request', (request) => request.isNavigationRequest() || problems.push(request.url()))
  page.on('console', (message) => problems.push(message.text())).on('pageerror', (error) => problems.push(error))
  await page.goto(pathToFileURL(file).href)
  return { page, problems }
}

for (const [size, colorScheme] of [
  [5, 'light'],
  [100, 'dark'],
]) {
  test(`the page of ${size} topics, in ${colorScheme}, works by mouse and keyboard, and names stay text`, async () => {
    const { page, problems } = await mapOf(size, colorScheme)
    const shown = page.locator('section:visible')
    await page.getByRole('button', { name: /✕ 1 broken/ }).click()
    assert.match(await shown.innerText(), /service-1 .*kafka-otel trace 0{31}2 --since/s)
    await page.getByRole('button', { name: /onerror/ }).press('Enter')
    assert.ok((await shown.innerText()).includes(MARKUP))
    assert.equal(await page.getByRole('button', { name: `service-${size - 1}, 1 record, ▲ slowest` }).count(), 1)
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${size}.png`) })

    const spills = await page.$$eval(
      'g',
      (boxes) => boxes.filter((box) => box.getBBox().width > box.querySelector('rect').getBBox().width).length,
    )
    await page.getByLabel('Filter').fill('ONERROR')
    assert.deepEqual(
      [await page.locator('g:not(.out)').count(), await page.locator('tr[data-names]:visible').count()],
      [1, 1],
    )
    const paper = await page.evaluate('getComputedStyle(document.body).backgroundColor')
    assert.deepEqual(
      [problems, spills, await page.title(), paper === 'rgb(255, 255, 255)'],
      [[], 0, 'Pipeline map', colorScheme === 'light'],
    )
  })
}
