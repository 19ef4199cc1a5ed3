// The parts of a pipeline, each once, and what feeds what.
import type { HopReport } from './hops'
import type { GroupLag, PipelineMap, TopicReport } from './report'
import { serviceOf, sourcesOf } from './words'

export interface Part {
  index: number
  /** A group stands alone where no send in the window names it. */
  kind: 'topic' | 'service' | 'unknown' | 'group'
  name: string
  /** Of a topic that was read. */
  report?: TopicReport
  /** A service's own, or those that lead into or out of a topic. */
  hops: HopReport[]
  groups: GroupLag[]
}

export interface Link {
  from: Part
  to: Part
  /** None, where a group reads a topic and no send names that topic as its cause. */
  hops: HopReport[]
}

export class Pipeline {
  readonly parts: Part[] = []
  readonly links: Link[] = []
  private readonly partsByKey = new Map<string, Part>()
  private readonly linksByKey = new Map<string, Link>()

  constructor(readonly map: PipelineMap) {
    const { topics, groups, hops } = map
    for (const report of topics) this.topic(report.topic).report = report
    for (const hop of hops) {
      const [sender, to, sources] = [this.senderOf(hop), this.topic(hop.to), sourcesOf(hop).map(this.topic)]
      for (const part of new Set([sender, to, ...sources])) part.hops.push(hop)
      for (const source of sources) this.link(source, sender).hops.push(hop)
      this.link(sender, to).hops.push(hop)
    }
    for (const group of groups) {
      const topic = this.topic(group.topic)
      topic.groups.push(group)
      for (const reader of this.readersOf(group)) {
        reader.groups.push(group)
        this.link(topic, reader)
      }
    }
  }

  readonly topic = (name: string): Part => this.part('topic', name)

  /** Nothing says that the unknown services of two hops are the same one. */
  senderOf(hop: HopReport): Part {
    const { service, from, to } = hop
    return service === null ? this.part('unknown', serviceOf(hop), `${from} ${to}`) : this.part('service', service)
  }

  /** The services that consume in a group, or else the group itself. */
  readersOf({ groupId }: GroupLag): Part[] {
    const own = this.map.hops.filter(({ group, service }) => group === groupId && service !== null)
    return own.length > 0 ? [...new Set(own.map((hop) => this.senderOf(hop)))] : [this.part('group', groupId)]
  }

  private part(kind: Part['kind'], name: string, id = name): Part {
    const key = `${kind} ${id}`
    if (!this.partsByKey.has(key)) {
      this.parts.push({ index: this.parts.length, kind, name, hops: [], groups: [] })
      this.partsByKey.set(key, this.parts.at(-1)!)
    }
    return this.partsByKey.get(key)!
  }

  private link(from: Part, to: Part): Link {
    const key = `${from.index} ${to.index}`
    if (!this.linksByKey.has(key)) {
      this.links.push({ from, to, hops: [] })
      this.linksByKey.set(key, this.links.at(-1)!)
    }
    return this.linksByKey.get(key)!
  }
}
