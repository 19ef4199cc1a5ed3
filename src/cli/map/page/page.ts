// One file that needs no network and no server.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { duration, showTime } from '../../terminal'
import { findingsOn } from '../findings'
import type { Finding } from '../findings'
import type { Part, Pipeline } from '../pipeline'
import { lagInWords, serviceOf, sourcesOf, verdictsOf } from '../words'
import { html, Markup } from './markup'
import { panelOf } from './panel'
import { pictureOf } from './picture'
import { STYLE } from './style'

/** The parts that a row concerns, and its cells. */
type Row = [Part[], unknown[]]

export async function pageOf(pipeline: Pipeline): Promise<string> {
  const { map, parts } = pipeline
  const { findings, summary } = findingsOn(pipeline)
  const script = ['view.js', 'choice.js'].map((file) => readFileSync(join(__dirname, 'browser', file), 'utf8')).join('')
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${createHash('sha256').update(script).digest('base64')}'`
  return html`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}"><title>Pipeline map</title><style>${new Markup(STYLE)}</style>
<h1>Pipeline map</h1><p class="faint">From the records of ${showTime(map.since)} to ${showTime(map.until)}</p>
<ul id="findings">${summary.map(itemOf)}</ul>
<input type="search" aria-label="Search" placeholder="Find a service, topic, group or client id"><div id="matches" role="status"></div>
<main>
  <aside aria-live="polite"><p id="hint" class="faint">Choose a box to see its figures. Drag to move the map, and pinch or press Ctrl and scroll to zoom.</p>${parts.map((part) => panelOf(part, pipeline, findings))}</aside>
  <div id="frame"><nav><button id="in" aria-label="Zoom in">+</button><button id="out" aria-label="Zoom out">−</button><button id="all">Show all</button></nav>${await pictureOf(pipeline, findings)}</div>
</main>
<p id="scope" class="faint" hidden>The tables show only what concerns the chosen box.</p>${tablesOf(pipeline)}
<script>${new Markup(script)}</script></html>
`.text
}

function itemOf({ text, about }: Finding): Markup {
  return about === undefined
    ? html`<li>${text}</li>`
    : html`<li class="${about.level}"><a href="#" data-choose="${about.part.index}">${text}</a></li>`
}

function tablesOf(pipeline: Pipeline): Markup[] {
  const { topics, groups, hops } = pipeline.map
  const hopRows = hops.map((hop): Row => {
    const { to, group, records, continued, afterHandler, linked, broken, unsampled, delayMs } = hop
    const delays = (['p50', 'p95', 'max'] as const).map((name) => delayMs && duration(delayMs[name]))
    const names = [sourcesOf(hop).join(' + ') || null, serviceOf(hop), to, group]
    const parts = [pipeline.senderOf(hop), ...[to, ...sourcesOf(hop)].map(pipeline.topic)]
    return [parts, [...names, records, continued, afterHandler, linked, broken, unsampled, ...delays]]
  })
  const topicRows = topics.map((report): Row => {
    const topic = pipeline.topic(report.topic)
    const neighbours = pipeline.links.flatMap(({ from, to }) => (from === topic ? to : to === topic ? from : []))
    return [
      [topic, ...neighbours],
      [report.topic, verdictsOf(report)],
    ]
  })
  const groupRows = groups.map((group): Row => {
    const { groupId, topic, oldest, members, clientIds } = group
    const cells = [
      groupId,
      topic,
      lagInWords(group),
      oldest && duration(oldest.ageMs),
      members,
      clientIds.join(', ') || null,
    ]
    return [[pipeline.topic(topic), ...pipeline.readersOf(group)], cells]
  })
  return [
    table(
      'Hops',
      'From,Service,To,Group,Records,Continued,After the handler,Linked,Broken,No longer sampled,p50,p95,Max',
      hopRows,
    ),
    table('Topics', 'Topic,Trace contexts', topicRows),
    table('Groups', 'Group,Topic,Lag,Longest wait,Members,Client ids', groupRows),
  ]
}

function table(title: string, head: string, rows: Row[]): Markup {
  if (rows.length === 0) return html``
  const body = rows.map(([parts, cells]) => {
    const indexes = parts.map(({ index }) => index).join(' ')
    return html`<tr data-parts="${indexes}">${cells.map((cell) => html`<td>${cell ?? '–'}</td>`)}</tr>`
  })
  const names = head.split(',').map((name) => html`<th>${name}</th>`)
  return html`<h2>${title}</h2><div class="scroll"><table><tr>${names}</tr>${body}</table></div>`
}
