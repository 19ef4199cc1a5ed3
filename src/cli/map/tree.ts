import { findingsOn } from './findings'
import type { HopReport } from './hops'
import type { Part, Pipeline } from './pipeline'
import { endedAt, examplesOf, figuresOf, remarksOn, serviceOf, standingOf, verdictsOf } from './words'

/** A first line, and the lines that go under it. */
type Branch = string[]

/** Each topic is drawn once, so a loop ends where it meets one again. */
export function treeOf(pipeline: Pipeline): string[] {
  const { hops } = pipeline.map
  const drawn = new Set<Part>()

  function topicBranch(topic: Part): Branch {
    const { name, report } = topic
    if (drawn.has(topic)) return [`${name} (see above)`]
    drawn.add(topic)
    const readers = topic.groups.map((group) => [`group ${group.groupId}, ${standingOf(group)}`])
    const onward = topic.hops.filter(({ from }) => from === name).map(hopBranch)
    const joined = topic.hops
      .filter(({ alsoFrom }) => alsoFrom.includes(name))
      .map((hop) => [`[${serviceOf(hop)}] to ${hop.to}, in batches that are counted under ${hop.from}`])
    return [`${name} (${report ? verdictsOf(report) : 'not read'})`, ...indented([...readers, ...onward, ...joined])]
  }

  function hopBranch(hop: HopReport): Branch {
    const remarks = remarksOn(hop, hops).map(({ isFault, what, cure }) => `│  ${isFault ? '✕ ' : ''}${what}. ${cure}`)
    const examples = endedAt(hop) > 0 ? examplesOf(hop).map((example) => `│  ${example.join(' ')}`) : []
    const onward = indented([topicBranch(pipeline.topic(hop.to))])
    return [`[${serviceOf(hop)}] ${figuresOf(hop)}`, ...remarks, ...examples, ...onward]
  }

  const lines = [...findingsOn(pipeline).summary.map(({ text }) => text), '']
  for (const hop of hops) if (hop.from === null) lines.push(...hopBranch(hop))
  const isFed = (topic: Part): number => Number(topic.hops.some(({ to }) => to === topic.name))
  for (const topic of pipeline.parts.filter(({ kind }) => kind === 'topic').sort((a, b) => isFed(a) - isFed(b)))
    if (!drawn.has(topic)) lines.push(...topicBranch(topic))
  return lines
}

function indented(branches: Branch[]): string[] {
  return branches.flatMap(([first, ...rest], index) => {
    const [head, tail] = index === branches.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  ']
    return [head + first, ...rest.map((line) => tail + line)]
  })
}
