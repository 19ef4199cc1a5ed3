// The map as a picture: topics, with a box for each hop between them, and the groups that only read.
import { duration, escapeControls, plural } from '../terminal'
import { isFaulty, remarksOn, serviceOf, slowestOf } from './findings'
import type { PipelineMap } from './findings'

interface Box {
  kind: string
  lines: string[]
  /** What a filter finds it by. */
  names: (string | null)[]
  /** The index of its hop. */
  hop?: number
}

const MAX_CHARACTERS = 34
const LINE_HEIGHT = 17

/** Names come from records. */
export function html(text: unknown): string {
  return escapeControls(String(text)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

export function graphOf(map: PipelineMap): string {
  const dagre: typeof import('@dagrejs/dagre', { with: { 'resolution-mode': 'import' } }) = require('@dagrejs/dagre')
  const { boxes, arrows } = partsOf(map)
  const graph = new dagre.graphlib.Graph().setGraph({
    rankdir: 'LR',
    nodesep: 18,
    ranksep: 34,
    marginx: 10,
    marginy: 10,
  })
  for (const [id, { lines }] of boxes) {
    const widths = lines.map((line, index) => columnsOf(shortened(line)) * (index === 0 ? 7.9 : 6.7))
    graph.setNode(id, { width: Math.ceil(Math.max(...widths)) + 24, height: lines.length * LINE_HEIGHT + 16 })
  }
  for (const [from, to] of arrows) graph.setEdge(from, to, {})
  if (boxes.size > 0) dagre.layout(graph)
  const paths = arrows.map(([from, to, kind]) => {
    const points: { x: number; y: number }[] = graph.edge(from, to).points
    return `<path class="arrow ${kind}" d="${curveThrough(points)}" marker-end="url(#head)"/>`
  })
  const { width = 0, height = 0 } = graph.graph()
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" style="min-width:${Math.round(width * 0.75)}px" role="group" aria-label="The pipeline, from left to right">
<marker id="head" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 4L0 8z"/></marker>
${[...paths, ...[...boxes].map(([id, box]) => drawBox(box, graph.node(id)))].join('\n')}</svg>`
}

function partsOf({ topics, groups, hops }: PipelineMap): {
  boxes: Map<string, Box>
  arrows: [string, string, string][]
} {
  const boxes = new Map<string, Box>()
  const arrows: [string, string, string][] = []
  const slowest = slowestOf(hops)
  function topicBox(name: string): string {
    const report = topics.find(({ topic }) => topic === name)
    const untraced = report ? report.statuses.invalid.count + report.statuses.absent.count : 0
    const lines = [
      name,
      report ? plural(report.records, 'record') : 'not read',
      ...(untraced ? [`${untraced} with no trace`] : []),
    ]
    boxes.set(`topic ${name}`, { kind: 'topic', lines, names: [name] })
    return `topic ${name}`
  }
  for (const { topic, records } of topics) if (records > 0) topicBox(topic)
  for (const [index, hop] of hops.entries()) {
    const { from, to, group, delayMs } = hop
    const lag = groups.find(({ groupId, topic }) => groupId === group && topic === from)?.lag
    const kind = [isFaulty(hop) && 'fault', hop === slowest && 'slow', hop.service === null && 'unknown']
      .filter(Boolean)
      .join(' ')
    const lines = [
      serviceOf(hop),
      [plural(hop.records, 'record'), lag && `lag ${lag}`].filter(Boolean).join(', '),
      ...(delayMs ? [`${hop === slowest ? '▲ slowest, ' : ''}p95 ${duration(delayMs.p95)}`] : []),
      ...(hop.service === null
        ? []
        : remarksOn(hop).map(({ isFault, what }) => (isFault ? '✕ ' : '') + what.split(',')[0])),
    ]
    boxes.set(`hop ${index}`, { kind: `hop ${kind}`, lines, names: [serviceOf(hop), from, to, group], hop: index })
    if (from !== null) arrows.push([topicBox(from), `hop ${index}`, ''])
    arrows.push([`hop ${index}`, topicBox(to), isFaulty(hop) ? 'fault' : ''])
  }
  for (const { groupId, topic, lag } of groups) {
    if (hops.some(({ from, group }) => from === topic && group === groupId)) continue
    const id = `group ${topic} ${groupId}`
    boxes.set(id, { kind: 'group', lines: [groupId, `group, lag ${lag ?? 'unknown'}`], names: [groupId, topic] })
    arrows.push([topicBox(topic), id, 'reads'])
  }
  return { boxes, arrows }
}

function shortened(line: string): string {
  const characters = [...escapeControls(line)]
  return characters.length > MAX_CHARACTERS
    ? `${characters.slice(0, MAX_CHARACTERS - 1).join('')}…`
    : characters.join('')
}

/** East Asian characters and emoji take two. */
function columnsOf(line: string): number {
  return line.replace(/[\u2e80-\u{10ffff}]/gu, '..').length
}

function curveThrough([first, ...rest]: { x: number; y: number }[]): string {
  const at = (x: number, y: number): string => `${x.toFixed(1)} ${y.toFixed(1)}`
  const last = rest.at(-1)!
  const bends = rest
    .slice(0, -1)
    .map(({ x, y }, index) => `Q${at(x, y)} ${at((x + rest[index + 1]!.x) / 2, (y + rest[index + 1]!.y) / 2)}`)
  return `M${at(first!.x, first!.y)}${bends.join('')}L${at(last.x, last.y)}`
}

function drawBox(
  { kind, lines, names, hop }: Box,
  { x, y, width, height }: Record<'x' | 'y' | 'width' | 'height', number>,
): string {
  const action = hop === undefined ? '' : ` data-hop="${hop}" tabindex="0" role="button"`
  const texts = lines.map(
    (line, index) => `<text x="12" y="${21 + index * LINE_HEIGHT}">${html(shortened(line))}</text>`,
  )
  return `<g class="${kind}" data-names="${html(names.join(' '))}"${action} transform="translate(${x - width / 2} ${y - height / 2})"><title>${html(lines.join(', '))}</title><rect width="${width}" height="${height}" rx="${kind === 'topic' ? 2 : 12}"/>${texts.join('')}</g>`
}
