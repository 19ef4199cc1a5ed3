import { plural } from '../terminal'
import { delayOf, remarksOn, serviceOf, summaryOf, verdictsOf } from './findings'
import type { PipelineMap } from './findings'
import type { HopReport } from './hops'

/** A first line, and the lines that go under it. */
type Branch = string[]

/** Each topic is drawn once, so a loop ends where it meets one again. */
export function treeOf(map: PipelineMap): string[] {
  const { topics, groups, hops } = map
  const drawn = new Set<string>()

  function topicBranch(name: string): Branch {
    if (drawn.has(name)) return [`${name} (see above)`]
    drawn.add(name)
    const report = topics.find(({ topic }) => topic === name)
    const readers = groups
      .filter(({ topic }) => topic === name)
      .map(({ groupId, lag }) => [`group ${groupId}, lag ${lag ?? 'unknown'}`])
    const onward = hops.filter(({ from }) => from === name).map(hopBranch)
    return [`${name} (${report ? verdictsOf(report) : 'not read'})`, ...indented([...readers, ...onward])]
  }

  function hopBranch(hop: HopReport): Branch {
    const figures = [plural(hop.records, 'record'), hop.continued && `${hop.continued} continued`, delayOf(hop)]
    const remarks = remarksOn(hop).flatMap(({ isFault, what, cure }) => [
      `│  ${isFault ? '✕ ' : ''}${what}. ${cure}`,
      ...(isFault && hop.exampleTraceId ? [`│    such as trace ${hop.exampleTraceId}`] : []),
    ])
    return [`[${serviceOf(hop)}] ${figures.filter(Boolean).join(', ')}`, ...remarks, ...indented([topicBranch(hop.to)])]
  }

  const lines = [...summaryOf(map), '']
  for (const hop of hops) if (hop.from === null) lines.push(...hopBranch(hop))
  const names = [...topics.map(({ topic }) => topic), ...hops.flatMap(({ from }) => from ?? [])]
  const isFed = (name: string): number => Number(hops.some(({ to }) => to === name))
  for (const name of names.sort((a, b) => isFed(a) - isFed(b))) if (!drawn.has(name)) lines.push(...topicBranch(name))
  return lines
}

function indented(branches: Branch[]): string[] {
  return branches.flatMap(([first, ...rest], index) => {
    const [head, tail] = index === branches.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  ']
    return [head + first, ...rest.map((line) => tail + line)]
  })
}
