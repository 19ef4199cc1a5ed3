// The map as a picture, with one box for each service, topic and lone group.
import { sum } from '../../../support/values'
import { escapeControls, plural } from '../../terminal'
import type { Finding } from '../findings'
import type { Link, Part, Pipeline } from '../pipeline'
import { endedAt, lagInWords, untracedIn } from '../words'
import { layOut } from './layout'
import type { Layout, Point, Size } from './layout'
import { html } from './markup'
import type { Markup } from './markup'

interface Box extends Size {
  part: Part
  lines: { text: string; style: string }[]
}

const MAX_COLUMNS = 26
/** Of the monospace font in style.ts. */
const [COLUMN_WIDTH, LINE_HEIGHT, PADDING] = [7.9, 17, 10]

export async function pictureOf({ parts, links }: Pipeline, findings: Finding[]): Promise<Markup> {
  // A topic that has no records and no readers is only in its table.
  const boxes = parts
    .filter(({ hops, groups, report }) => hops.length + groups.length > 0 || report?.records)
    .map((part) => boxOf(part, findings))
  const places = new Map(boxes.map(({ part }, index) => [part, index]))
  const { width, height, corners, routes } = await layOut(
    boxes,
    links.map(({ from, to }) => [places.get(from)!, places.get(to)!]),
  )
  return html`<svg viewBox="0 0 ${width} ${height}" role="group" aria-label="The pipeline, from left to right">
    ${links.map((link, index) => drawArrow(link, routes[index]!))}
    ${boxes.map((box, index) => drawBox(box, corners[index]!))}
  </svg>`
}

function boxOf(part: Part, findings: Finding[]): Box {
  const about = findings.flatMap((finding) => (finding.about?.part === part ? finding.about : []))
  const badges = ['fault', 'slow'].flatMap((style) => about.find(({ level }) => level === style) ?? [])
  const lines = [
    ...wrapped(escapeControls(part.name)).map((text) => ({ text, style: 'name' })),
    ...detailsOf(part).map((text) => ({ text, style: 'detail' })),
    ...badges.map(({ level, badge }) => ({ text: `${level === 'fault' ? '✕' : '▲'} ${badge}`, style: level })),
  ]
  const width = Math.ceil(Math.max(...lines.map(({ text }) => columnsOf(text))) * COLUMN_WIDTH) + 2 * PADDING
  return { part, lines, width, height: lines.length * LINE_HEIGHT + 1.5 * PADDING }
}

function detailsOf({ kind, report, hops, groups }: Part): string[] {
  if (kind === 'topic') {
    if (report === undefined) return ['not read']
    return [plural(report.records, 'record'), ...(untracedIn(report) ? [`${untracedIn(report)} with no trace`] : [])]
  }
  const lagAtLeast = sum(groups.map((group) => group.lagAtLeast))
  const lag = `lag ${lagInWords({ lagAtLeast, lag: groups.some((group) => group.lag === null) ? null : lagAtLeast })}`
  if (kind === 'group') return [`group, ${lag}`]
  return [`${sum(hops.map(({ records }) => records))} sent${groups.length > 0 ? `, ${lag}` : ''}`]
}

/** A name is never cut, since two may differ anywhere. Its lines end at a dot or the like where they can. */
function wrapped(name: string): string[] {
  return name.match(new RegExp(`.{1,${MAX_COLUMNS}}$|.{8,${MAX_COLUMNS - 1}}[ ._/-]|.{${MAX_COLUMNS}}`, 'gu')) ?? ['']
}

/** A character that the font may lack is given room for two. */
function columnsOf(line: string): number {
  return line.replace(/[\u0530-\u{10ffff}]/gu, '..').length
}

const at = ([x, y]: Point): string => `${x.toFixed(1)},${y.toFixed(1)}`

function drawArrow({ from, to, hops }: Link, { points, tip }: Layout['routes'][number]): Markup {
  const style = hops.length === 0 ? 'reads' : to.kind === 'topic' && hops.some(endedAt) ? 'fault' : ''
  const [x, y] = points.at(-1)!
  const [dx, dy] = [(tip[0] - x) * 0.4, (tip[1] - y) * 0.4]
  const route = `M${at(points[0]!)}C${points.slice(1).map(at).join(' ')}`
  const head = [at(tip), at([x - dy, y + dx]), at([x + dy, y - dx])].join(' ')
  return html`<g class="arrow ${style}" data-parts="${from.index} ${to.index}">
    <path d="${route}" /><polygon points="${head}" />
  </g>`
}

function drawBox({ part, lines, width, height }: Box, corner: Point): Markup {
  const level = ['fault', 'slow'].find((wanted) => lines.some(({ style }) => style === wanted)) ?? ''
  const label = [part.name, ...lines.filter(({ style }) => style !== 'name').map(({ text }) => text)].join(', ')
  const texts = lines.map(
    ({ text, style }, row) => html`<text class="${style}" x="${PADDING}" y="${20 + row * LINE_HEIGHT}">${text}</text>`,
  )
  return html`<g class="box ${part.kind} ${level}" data-choose="${part.index}" tabindex="0" role="button" aria-label="${label}" transform="translate(${at(corner)})">
    <rect width="${width}" height="${height}" rx="${part.kind === 'topic' ? 2 : 12}" />${texts}
  </g>`
}
