import { isCompacted } from '../../cluster/topics'
import type { ReplayedLetter } from '../../propagation/dead-letter-headers'
import type { RecordWalker } from '../../reader/record-walker'
import { globMatcher, isGlob } from '../../support/glob'
import type { Client } from '../connection/connect'
import { groupsAround, reads } from '../groups'
import { INTERNAL, Scan, showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { plural, printNotice, printReport } from '../terminal'
import { Copies, partitionFor } from './copies'
import { factsOf, idOf, kindOf } from './kinds'
import { Outbox, placeOf } from './outbox'

export interface ReplayFlags extends CommonFlags {
  kind?: string
  error?: string
  to?: string
  rate?: number
  uncertain?: boolean
  again?: boolean
  yes?: boolean
}

interface Destination {
  topic: string
  /** The letters that go there, or would. */
  count: number
  groups: string[]
  /** Those that may read it: they are rebalancing and have committed nothing there, or could not be asked. */
  unknownGroups: string[]
}

/** Its JSON form is part of the public contract. */
interface Report {
  topic: string
  selected: number
  alreadyReplayed: number
  uncertain: number
  refused: number
  sent: number
  complete: boolean
  destinations: Destination[]
}

type Facts = ReturnType<typeof factsOf>

const MAX_DESTINATIONS = 1000
const MAX_NAMED_REFUSALS = 20

/** Sends letters back, or says what it would send, and gives the exit code. */
export function replay(client: Client, topic: string, flags: ReplayFlags): Promise<number> {
  if (isGlob(topic)) throw new Error('replay takes one topic, and no glob')
  const objection = flags.to === undefined ? undefined : objectionTo(flags.to, topic)
  if (objection !== undefined) throw new Error(`--to is refused: ${objection}`)
  showWindow(flags)
  return Scan.over(client, [topic], flags, (scan) => new Replay(scan, topic, flags).run())
}

function objectionTo(destination: string, topic: string): string | undefined {
  if (destination === topic) return `${topic} is where the letters are`
  return INTERNAL.test(destination) ? `${destination} is an internal topic` : undefined
}

class Replay {
  private readonly report: Report
  private readonly isOfError: ((text: string) => boolean) | undefined
  private copies = new Map<string, Copies>()

  constructor(
    private readonly scan: Scan,
    private readonly topic: string,
    private readonly flags: ReplayFlags,
  ) {
    this.report = {
      topic,
      selected: 0,
      alreadyReplayed: 0,
      uncertain: 0,
      refused: 0,
      sent: 0,
      complete: true,
      destinations: [],
    }
    this.isOfError = flags.error === undefined ? undefined : globMatcher([flags.error])
  }

  async run(): Promise<number> {
    const { scan, flags, report } = this
    await this.findDestinations()
    if (scan.denied.size > 0) return 2
    const destinations = await this.describeDestinations()
    const outbox = new Outbox(scan.connection, flags.rate, (letter, why) => this.refuse(letter, why))
    try {
      await this.forEachSelected((record, facts) => {
        const place = this.route(record, facts)
        if (place === undefined) return undefined
        destinations.get(place.topic)!.count++
        return flags.yes ? outbox.add(record, place) : undefined
      })
      await outbox.flush()
    } catch (error) {
      if (flags.yes)
        printNotice(`${plural(outbox.sent, 'letter')} went out before this. Run it again to send the rest.`)
      throw error
    }
    Object.assign(report, {
      sent: outbox.sent,
      complete: scan.incomplete.size === 0,
      destinations: [...destinations.values()],
    })
    await printReport(flags, report, () => inWords(report, flags))
    return Number(report.refused > 0 || !report.complete)
  }

  private forEachSelected(visit: (record: RecordWalker, facts: Facts) => Promise<void> | void): Promise<void> {
    const { isOfError, flags } = this
    return this.scan.forEach((record) => {
      const facts = factsOf(record)
      if (flags.kind !== undefined && idOf(kindOf(facts)) !== flags.kind) return undefined
      if (isOfError && ![facts?.errorType, facts?.errorMessage].some((text) => text !== undefined && isOfError(text)))
        return undefined
      return visit(record, facts)
    })
  }

  private async findDestinations(): Promise<void> {
    const { to } = this.flags
    const oldest = new Map<string, number>(to === undefined ? [] : [[to, Infinity]])
    await this.forEachSelected(({ timestamp }, facts) => {
      const destination = to ?? facts?.topic
      if (destination === undefined || objectionTo(destination, this.topic) !== undefined) return
      oldest.set(destination, Math.min(oldest.get(destination) ?? Infinity, timestamp))
      if (oldest.size > MAX_DESTINATIONS)
        throw new Error(`the letters name over ${MAX_DESTINATIONS} sources. Choose some with --kind.`)
    })
    this.copies = await Copies.in(this.scan, oldest)
    if (to !== undefined && !this.copies.has(to)) throw new Error(`Topic ${to} does not exist, and replay creates none`)
  }

  private async describeDestinations(): Promise<Map<string, Destination>> {
    const { connection } = this.scan
    const views = await groupsAround(connection, [...this.copies.keys()])
    const destinations = new Map<string, Destination>()
    for (const topic of this.copies.keys()) {
      const those = (answer: boolean | undefined): string[] =>
        views.filter((view) => reads(view, topic) === answer).map(({ groupId }) => groupId)
      destinations.set(topic, { topic, count: 0, groups: those(true), unknownGroups: those(undefined) })
      const compacted = await isCompacted(connection, topic)
      if (compacted !== false)
        printNotice(
          `${compacted ? `${topic} is compacted, so` : `if ${topic} is compacted,`} an old letter overwrites its key's newer value`,
        )
    }
    return destinations
  }

  /** Counts the letter, and gives where it goes unless it stays. */
  private route(record: RecordWalker, facts: Facts): { topic: string; partition: number } | undefined {
    const { flags, report } = this
    const refuse = (why: string): undefined => void this.refuse(placeOf(record), why)
    report.selected++
    const topic = flags.to ?? facts?.topic
    if (topic === undefined) return refuse('it names no source. --to gives it a destination')
    if (facts?.format === 'share-group' && record.keyLength < 0 && record.valueLength < 0)
      return refuse("it is a share group's, which has kept neither its key nor its value")
    const copies = this.copies.get(topic)
    if (copies === undefined) return refuse(objectionTo(topic, this.topic) ?? `its source, ${topic}, does not exist`)
    const failedIn = flags.to === undefined ? facts?.partition : undefined
    const partition = partitionFor(this.scan, record, copies, failedIn)
    if (partition >= copies.partitions)
      return refuse(`${topic} has no partition ${partition}. With --to, it goes by its key`)
    const standing = copies.standingOf(record, partition, failedIn === undefined ? undefined : facts?.offset)
    if (standing === 'replayed') report.alreadyReplayed++
    if (standing === 'uncertain') report.uncertain++
    return standing === 'new' || flags.again || (standing === 'uncertain' && flags.uncertain)
      ? { topic, partition }
      : undefined
  }

  private refuse({ partition, offset }: ReplayedLetter, why: string): void {
    const count = ++this.report.refused
    if (count <= MAX_NAMED_REFUSALS) printNotice(`partition ${partition}, offset ${offset} is refused: ${why}`)
    else if (count === MAX_NAMED_REFUSALS + 1) printNotice('further refusals are only counted')
  }
}

function inWords(
  { topic, selected, alreadyReplayed, uncertain, refused, sent, destinations }: Report,
  flags: ReplayFlags,
): string[] {
  const counts = [
    `${plural(selected, 'letter')} selected`,
    `${alreadyReplayed} already replayed`,
    uncertain > 0 && `${uncertain} uncertain`,
    refused > 0 && `${refused} refused`,
  ]
  return [
    `${topic}: ${counts.filter(Boolean).join(', ')}`,
    ...destinations.map(({ topic: to, count, groups, unknownGroups }) => {
      const readers = [...groups, ...unknownGroups.map((groupId) => `perhaps ${groupId}`)]
      return `  ${count} to ${to}, which ${readers.length === 0 ? 'no group reads' : `these groups all receive: ${readers.join(', ')}`}`
    }),
    ...(uncertain > 0 && !flags.uncertain && !flags.again
      ? ['The destination may have had the uncertain ones and removed them since. --uncertain sends them too.']
      : []),
    flags.yes ? `Sent ${sent}.` : 'Nothing was sent. Add --yes to send.',
  ]
}
