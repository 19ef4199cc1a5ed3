import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { chromium } from 'playwright-core'
import { launch } from 'puppeteer-core'
import { pageOf } from '../../dist/cli/map/page/page.js'
import { Pipeline } from '../../dist/cli/map/pipeline.js'
import { groupLag, hopReport, mapOf, randomMap } from '../support/pipelines.mjs'
import { scratchFolder } from '../support/programs.mjs'

const MARKUP = `</script><img src=x onerror="document.title='ran'">'"&`
const LAPTOP = { viewport: { width: 1366, height: 900 } }
const PHONE = { viewport: { width: 390, height: 844 }, isMobile: true, hasTouch: true }
const pathOf = (program) => execFileSync('which', [program]).toString().trim()
const browser = await chromium.launch({ executablePath: pathOf('chromium') })
after(() => browser.close())

const CREATED = 'com.acme.production.eu-west-1.commerce.orders.created.v1'
const REFUNDED = CREATED.replace('created', 'refunded')
const SMALL = mapOf(
  [
    hopReport({ service: 'shop', to: CREATED }),
    hopReport({ service: 'facturación', group: 'billing', from: CREATED, to: 'invoices', broken: 3 }),
    hopReport({ service: 'facturación', group: 'billing', from: CREATED, to: 'retry' }),
    hopReport({ service: 'facturación', group: 'billing', from: 'retry', to: 'retry' }),
    hopReport({ service: MARKUP, to: REFUNDED }),
    hopReport({ service: '注文サービス', from: REFUNDED, to: 'ledger' }),
  ],
  [groupLag('billing', CREATED), groupLag('g-17', 'invoices', 4, 900, { clientIds: ['mailer', MARKUP] })],
)

async function urlOf(map) {
  const file = join(scratchFolder(), 'map.html')
  writeFileSync(file, await pageOf(new Pipeline(map)))
  return pathToFileURL(file).href
}

/** Fails the test if the page asks the network for anything, or prints a complaint. */
async function open(t, map, options = LAPTOP) {
  const page = await browser.newPage(options)
  const problems = []
  page.on('request', (request) => request.isNavigationRequest() || problems.push(request.url()))
  page.on('console', (message) => problems.push(message.text())).on('pageerror', (error) => problems.push(error))
  t.after(() => page.close().then(() => assert.deepEqual(problems, [])))
  await page.goto(await urlOf(map))
  return page
}

const namesOf = (boxes) =>
  boxes.map((box) => [...box.querySelectorAll('.name')].map((line) => line.textContent).join(''))
const panelOf = (page) => page.locator('section:visible').innerText()
const viewOf = (page) => page.$eval('svg', (svg) => svg.getAttribute('viewBox').split(' ').map(Number))

/** Runs in the page: the arrows that touch a third box or miss an end of their own, and the labels that spill. */
function flaws() {
  const boxes = [...document.querySelectorAll('.box')].map((box) => {
    const [{ e: x, f: y }, { width, height }] = [box.transform.baseVal[0].matrix, box.firstElementChild.getBBox()]
    return { part: box.dataset.choose, x, y, width, height, spills: box.getBBox().width > width + 0.1 }
  })
  const holds = (box, { x, y }, margin) =>
    x > box.x - margin && x < box.x + box.width + margin && y > box.y - margin && y < box.y + box.height + margin
  const arrows = [...document.querySelectorAll('.arrow')].filter((arrow) => {
    const [path, head] = arrow.children
    const [from, to] = arrow.dataset.parts.split(' ').map((part) => boxes.find((box) => box.part === part))
    const others = boxes.filter((box) => box !== from && box !== to)
    for (let at = path.getTotalLength(); at > 0; at -= 8) {
      const point = path.getPointAtLength(at)
      if (others.some((box) => holds(box, point, 0))) return true
    }
    return !holds(from, path.getPointAtLength(0), 3) || !holds(to, head.points[0], 3)
  })
  return [...arrows.map(({ dataset }) => dataset.parts), ...boxes.filter(({ spills }) => spills)]
}

test('no arrow crosses a box other than its two ends, on random pipelines with loops', async (t) => {
  for (const [seed, services, hops] of [
    [1, 6, 14],
    [2, 6, 30],
    [3, 15, 40],
    [4, 15, 90],
    [5, 40, 60],
    [6, 40, 176],
  ]) {
    const map = randomMap(seed, services, hops)
    const page = await open(t, map)
    assert.deepEqual(
      [await page.evaluate(flaws), await page.locator('.box').count()],
      [[], services + map.topics.length],
      `seed ${seed}`,
    )
  }
})

for (const colorScheme of ['light', 'dark']) {
  test(`in ${colorScheme}, each part has one box with its whole name, and a click shows what is around it`, async (t) => {
    const page = await open(t, SMALL, { ...LAPTOP, colorScheme })
    assert.deepEqual(
      (await page.$$eval('.box', namesOf)).sort(),
      ['shop', 'facturación', MARKUP, '注文サービス', 'g-17', CREATED, REFUNDED, 'invoices', 'retry', 'ledger'].sort(),
    )
    await page.getByRole('button', { name: /^facturación, .*✕ ends 3 of 300/ }).click()
    assert.match(
      await panelOf(page),
      /Fed by\s+com.*created.v1\s*retry\s+Feeds\s+invoices\s*retry.*billing in .*: lag 0/s,
    )
    assert.deepEqual(
      [(await page.$$eval('.box:not(.out)', namesOf)).sort(), await page.locator('.arrow:not(.out)').count()],
      [[CREATED, 'facturación', 'invoices', 'retry'], 4],
    )
    const rows = await page.$$eval('table', (tables) =>
      tables.map((one) => one.querySelectorAll('tr:not(.out)').length - 1),
    )
    assert.deepEqual(rows, [3, 3, 1])
    await page.locator('section:visible code').first().click()
    assert.equal(await page.evaluate('String(getSelection())'), `${'0'.repeat(31)}1`)

    await page.getByRole('button', { name: /onerror/ }).press('Enter')
    const paper = await page.evaluate('getComputedStyle(document.body).backgroundColor')
    assert.deepEqual(
      [(await panelOf(page)).includes(MARKUP), await page.evaluate(flaws), await page.title(), paper.includes('255')],
      [true, [], 'Pipeline map', colorScheme === 'light'],
    )
  })
}

test('the panel follows the search, and the first match is the next stop for the keyboard', async (t) => {
  const page = await open(t, SMALL)
  for (const [typed, name] of [
    ['facturacion', 'facturación'],
    [' BILLING', 'facturación'],
    ['mailer', 'g-17'],
    ['g-17', 'g-17'],
    ['refunded', REFUNDED],
    ['onerror', MARKUP],
  ]) {
    await page.getByLabel('Search').fill(typed)
    await page.keyboard.press('Tab')
    const shown = [await panelOf(page), await page.evaluate('document.activeElement.textContent')]
    assert.ok(
      shown.every((text) => text.startsWith(name)),
      typed,
    )
  }
  await page.getByLabel('Search').fill('<b>none')
  assert.deepEqual(
    [await page.getByRole('status').innerText(), await page.locator('section:visible, .out').count()],
    ['Nothing on the map matches “<b>none”.', 0],
  )
})

for (const [device, options] of Object.entries({ laptop: LAPTOP, phone: PHONE })) {
  test(`on a ${device}, a large map opens on its worst finding, and can be zoomed and panned`, async (t) => {
    const map = randomMap(7, 40, 176)
    const { topic } = map.topics[30]
    map.groups.push(groupLag('mailer', topic, 30, 540_000))
    const page = await open(t, map, options)
    await page.locator('#frame').scrollIntoViewIfNeeded()
    const frame = await page.locator('svg').boundingBox()
    assert.deepEqual((await page.$$eval('.box:not(.out)', namesOf)).sort(), [topic, 'mailer'])
    for (const box of await page.locator('.box:not(.out)').all()) {
      const { x, y, width, height } = await box.boundingBox()
      assert.ok(x > frame.x && y > frame.y && x + width < frame.x + frame.width && y + height < frame.y + frame.height)
      assert.ok(height > 30)
    }
    assert.equal(await page.evaluate('document.documentElement.scrollWidth'), options.viewport.width)

    const [x, y] = [frame.x + 150, frame.y + 200]
    const session = await page.context().newCDPSession(page)
    async function touch(...steps) {
      for (const [index, step] of [...steps, []].entries()) {
        const type = index === 0 ? 'touchStart' : step.length > 0 ? 'touchMove' : 'touchEnd'
        await session.send('Input.dispatchTouchEvent', {
          type,
          touchPoints: step.map((at, id) => ({ x: x + at, y, id })),
        })
      }
    }
    const first = await viewOf(page)
    if (options.hasTouch) {
      await touch([0], [40], [80])
    } else {
      await page.mouse.move(x, y)
      await page.mouse.down()
      await page.mouse.move(x + 80, y, { steps: 2 })
      await page.mouse.up()
    }
    const moved = await viewOf(page)
    assert.ok(Math.abs(((first[0] - moved[0]) * frame.width) / first[2] - 80) < 2)
    await (options.hasTouch ? touch([0, 50], [-20, 80], [-25, 100]) : page.getByLabel('Zoom in').click())
    assert.ok((await viewOf(page))[2] < first[2] / 1.4)
    assert.match(await panelOf(page), /^mailer/)

    await page.getByText('Show all').click()
    assert.deepEqual([(await viewOf(page))[2] > 2 * first[2], await page.locator('.out').count()], [true, 0])
  })
}

test('Firefox draws the page, and searches and zooms it', async (t) => {
  const firefox = await launch({ browser: 'firefox', executablePath: pathOf('firefox-esr') })
  t.after(() => firefox.close())
  const page = await firefox.newPage()
  await page.goto(await urlOf(randomMap(3, 15, 40)))
  await page.type('input', 'service-7')
  const before = await viewOf(page)
  await page.click('#in')
  assert.deepEqual(
    [await page.evaluate(flaws), await page.$$eval('.chosen', namesOf), (await viewOf(page))[2] < before[2]],
    [[], ['service-7'], true],
  )
  assert.match(await page.$eval('section:not([hidden])', (section) => section.innerText), /^service-7 .*lag 0/s)
})
