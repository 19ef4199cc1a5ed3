// One file that needs no network and no server.
import { createHash } from 'node:crypto'
import { flag } from '../../support/shell'
import { duration, plural, showTime } from '../terminal'
import { delayOf, remarksOn, serviceOf, summaryOf, verdictsOf } from './findings'
import type { PipelineMap } from './findings'
import { graphOf, html } from './graph'
import type { HopReport } from './hops'

const STYLE = `
:root { color-scheme: light dark; --paper: #fff; --ink: #1b2129; --faint: #59636f; --line: #c9d0d8; --topic: #eef1f5; --hop: #2757b8; --fault: #b3261e; --fault-fill: #fdeeed; --slow: #8a5a00 }
@media (prefers-color-scheme: dark) { :root { --paper: #14181d; --ink: #e7ebef; --faint: #a2acb8; --line: #3b444f; --topic: #232a32; --hop: #86adfb; --fault: #ff938a; --fault-fill: #371d1b; --slow: #f2c05c } }
body { margin: 0; padding: 24px; background: var(--paper); color: var(--ink); font: 15px/1.5 system-ui, sans-serif }
h1 { margin: 0; font-size: 20px } h2 { margin: 24px 0 6px; font-size: 16px } p, ul { margin: 6px 0 } .faint { color: var(--faint) }
input { margin: 8px; padding: 5px 8px; width: min(20em, 60vw); font: inherit }
.scroll { overflow: auto } #graph { max-height: 70vh; padding: 8px; border: 1px solid var(--line); border-radius: 8px }
svg { display: block; max-width: 100% } marker path { fill: var(--faint) }
.arrow { fill: none; stroke: var(--faint); stroke-width: 1.3 } .arrow.reads { stroke-dasharray: 2 3 } .arrow.fault { stroke: var(--fault); stroke-dasharray: 7 4; stroke-width: 2 }
rect { fill: var(--paper); stroke: var(--line); stroke-width: 1.5 } .topic rect { fill: var(--topic) }
text { fill: var(--faint); font: 11px ui-monospace, monospace } text:first-of-type { fill: var(--ink); font-size: 13px; font-weight: 600 }
.hop { cursor: pointer; outline: none } .hop rect { stroke: var(--hop) } .unknown rect { stroke-dasharray: 2 3 }
.slow rect { stroke: var(--slow); stroke-width: 4 } .fault rect { stroke: var(--fault); fill: var(--fault-fill); stroke-dasharray: 7 4; stroke-width: 3 }
.hop:focus-visible rect, .chosen rect { filter: drop-shadow(0 0 5px var(--hop)) } g.out { opacity: 0.2 } tr.out { display: none }
section { margin-top: 12px; padding: 0 16px 10px; border: 1px solid var(--line); border-radius: 8px; overflow-wrap: anywhere } section h2 { margin-top: 12px }
code { font: 13px ui-monospace, monospace; user-select: all } strong { color: var(--fault) }
table { border-collapse: collapse; font-variant-numeric: tabular-nums } th, td { padding: 4px 18px 4px 0; border-bottom: 1px solid var(--line); text-align: left; white-space: nowrap }
`

const SCRIPT = `
const all = (selector) => [...document.querySelectorAll(selector)]
for (const box of all('[data-hop]')) {
  box.onclick = () => {
    for (const other of all('[data-hop]')) other.classList.toggle('chosen', other === box)
    for (const section of all('section')) section.hidden = section.id !== 'hop-' + box.dataset.hop
    document.querySelector('section:not([hidden])').scrollIntoView({ block: 'nearest' })
  }
  box.onkeydown = (event) => {
    if (event.key !== 'Enter' && event.key !== ' ') return
    event.preventDefault()
    box.onclick()
  }
}
function bringIntoView(box) {
  const [frame, { x, y }] = [document.querySelector('#graph'), box.getBoundingClientRect()]
  frame.scrollBy(x - frame.clientWidth / 2, y - frame.getBoundingClientRect().y - frame.clientHeight / 2)
}
for (const box of [...all('g.fault'), ...all('g.slow')].slice(0, 1)) bringIntoView(box)
document.querySelector('input').oninput = ({ target }) => {
  const wanted = target.value.trim().toLowerCase()
  for (const part of all('[data-names]')) part.classList.toggle('out', !part.dataset.names.toLowerCase().includes(wanted))
  for (const box of all('g:not(.out)').slice(0, 1)) bringIntoView(box)
}
`

const POLICY = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${createHash('sha256').update(SCRIPT).digest('base64')}'`

export function pageOf(map: PipelineMap, { since, until }: { since: number; until: number }): string {
  const { topics, groups, hops } = map
  const window = `${flag('--since', showTime(since))} ${flag('--until', showTime(until))}`
  const hopRows = hops.map((hop) => {
    const { from, to, group, records, continued, afterHandler, linked, broken, unsampled, delayMs } = hop
    const delays = [delayMs?.p50, delayMs?.p95, delayMs?.max].map((millis) =>
      millis === undefined ? null : duration(millis),
    )
    return [from, serviceOf(hop), to, group, records, continued, afterHandler, linked, broken, unsampled, ...delays]
  })
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${POLICY}"><title>Pipeline map</title><style>${STYLE}</style>
<h1>Pipeline map</h1><p class="faint">From the records of ${showTime(since)} to ${showTime(until)}</p>
<ul>${summaryOf(map)
    .map((sentence) => `<li>${html(sentence)}</li>`)
    .join('')}</ul>
<label>Filter<input type="search" placeholder="A topic, service or group"></label><span class="faint">Choose a service to see its figures.</span>
<div id="graph" class="scroll">${graphOf(map)}</div>
<div aria-live="polite">${hops.map((hop, index) => detailsOf(hop, index, window)).join('\n')}</div>
${table('Hops', ['From', 'Service', 'To', 'Group', 'Records', 'Continued', 'After the handler', 'Linked', 'Broken', 'No longer sampled', 'p50', 'p95', 'Max'], hopRows, 4)}
${table(
  'Topics',
  ['Topic', 'Trace contexts'],
  topics.map((topic) => [topic.topic, verdictsOf(topic)]),
  1,
)}
${table(
  'Groups',
  ['Group', 'Topic', 'Lag'],
  groups.map(({ groupId, topic, lag }) => [groupId, topic, lag ?? 'unknown']),
  2,
)}
<script>${SCRIPT}</script></html>
`
}

function detailsOf(hop: HopReport, index: number, window: string): string {
  const { from, to, records, continued, exampleTraceId } = hop
  const figures = [
    plural(records, 'record'),
    continued !== null && from !== null && `${continued} continued`,
    delayOf(hop),
  ]
  const remarks = remarksOn(hop).map(
    ({ isFault, what, cure }) => `<p>${isFault ? `<strong>✕ ${html(what)}.</strong>` : `${html(what)}.`} ${cure}</p>`,
  )
  const command = exampleTraceId === null ? '' : `<p><code>kafka-otel trace ${exampleTraceId} ${window}</code></p>`
  const title = [from, serviceOf(hop), to].filter((name) => name !== null).join(' → ')
  return `<section id="hop-${index}" hidden><h2>${html(title)}</h2><p>${figures.filter(Boolean).join(', ')}</p>${remarks.join('')}${command}</section>`
}

/** The first `names` columns are what the filter looks at. */
function table(title: string, head: string[], rows: unknown[][], names: number): string {
  if (rows.length === 0) return ''
  const body = rows.map(
    (row) =>
      `<tr data-names="${html(row.slice(0, names).join(' '))}">${row.map((value) => `<td>${html(value ?? '–')}</td>`).join('')}</tr>`,
  )
  return `<h2>${title}</h2><div class="scroll"><table><tr>${head.map((name) => `<th>${name}</th>`).join('')}</tr>\n${body.join('\n')}</table></div>`
}
