// What the page tells of the part that is chosen.
import { flag } from '../../../support/shell'
import { showTime } from '../../terminal'
import type { Finding } from '../findings'
import type { HopReport } from '../hops'
import type { Part, Pipeline } from '../pipeline'
import { endedAt, examplesOf, figuresOf, remarksOn, serviceOf, sourcesOf, standingOf, verdictsOf } from '../words'
import { html } from './markup'
import type { Markup } from './markup'

const KINDS = { topic: 'topic', service: 'service', unknown: 'no lineage', group: 'group' }

export function panelOf(part: Part, pipeline: Pipeline, findings: Finding[]): Markup {
  const { index, kind, name, report, groups } = part
  const sources = pipeline.links.filter(({ to }) => to === part).map(({ from }) => from)
  const targets = pipeline.links.filter(({ from }) => from === part).map(({ to }) => to)
  const hops = kind === 'topic' ? [] : part.hops.toSorted((a, b) => endedAt(b) - endedAt(a))
  const ofGroups = kind === 'topic' ? [] : groups.flatMap(({ groupId, clientIds }) => [groupId, ...clientIds])
  const names = [...new Set([name, ...ofGroups, ...hops.flatMap(({ group }) => group ?? [])])]
  const standings = groups.map((group) => {
    const clients =
      group.clientIds.length > 0 && html`<br /><span class="faint">Client id ${group.clientIds.join(', ')}</span>`
    return html`<p><b>${group.groupId}</b> in ${group.topic}: ${standingOf(group)}${clients}</p>`
  })
  return html`<section id="part-${index}" data-kind="${KINDS[kind]}" data-names="${JSON.stringify(names)}" hidden>
    <h2>${name} <span class="faint">${KINDS[kind]}</span></h2>
    ${findings.map(({ text, about }) => about?.part === part && html`<p class="${about.level}">${text}</p>`)}
    ${kind === 'topic' && html`<p>${report ? verdictsOf(report) : 'It was not read.'}</p>`}
    ${kind === 'group' && html`<p>No send in the window names this group, so its service is not known.</p>`}
    ${headed('Fed by', sources.map(buttonFor))} ${headed('Feeds', targets.map(buttonFor))} ${headed('Groups', standings)}
    ${headed(
      'Hops',
      hops.map((hop) => detailsOf(hop, pipeline)),
    )}
  </section>`
}

function headed(title: string, content: Markup[]): Markup | false {
  return content.length > 0 && html`<h3>${title}</h3>${content}`
}

function buttonFor({ index, name }: Part): Markup {
  return html`<button data-choose="${index}">${name}</button>`
}

function detailsOf(hop: HopReport, { map }: Pipeline): Markup {
  const remarks = remarksOn(hop, map.hops).map(
    ({ isFault, what, cure }) => html`<p>${isFault ? html`<strong>✕ ${what}.</strong>` : `${what}.`} ${cure}</p>`,
  )
  const examples = examplesOf(hop).map(([words, traceId]) => html`<p>${words} <code>${traceId}</code></p>`)
  // The cause may be older than the window.
  const since = showTime(map.since - (hop.delayMs?.max ?? 0))
  const command = `kafka-otel trace ${hop.exampleTraceId} ${flag('--since', since)} ${flag('--until', showTime(map.until))}`
  return html`<article>
    <p><b>${sourcesOf(hop).join(' + ') || serviceOf(hop)} → ${hop.to}</b><br />${figuresOf(hop)}</p>
    ${remarks}${examples}${examples.length > 0 && html`<p><code class="faint">${command}</code></p>`}
  </article>`
}
