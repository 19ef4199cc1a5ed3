import { whileLocked } from '../../cluster/lock'
import { Appender, partitionOfKey } from '../../cluster/produce'
import { allTopics } from '../../cluster/topics'
import type { TopicPartition } from '../../payloads/record'
import type { LatestFailure, ReplayedLetter } from '../../tracing/letters/layouts'
import type { RecordWalker } from '../../reader/record-walker'
import { globMatcher, isGlob } from '../../support/glob'
import type { Client } from '../connection/connect'
import { INTERNAL, Scan, showWindow } from '../scan'
import type { CommonFlags } from '../scan'
import { plural, printNotice, printReport } from '../terminal'
import { audiencesOf, bystandersIn, wrongReadersIn } from './audience'
import type { Audience } from './audience'
import { Copies, Sources } from './copies'
import { factsOf, idOf, kindOf } from './kinds'
import { LaterValues } from './later-values'
import { CopyWriter, placeOf } from './copy-writer'

export interface ReplayFlags extends CommonFlags {
  kind?: string[]
  error?: string[]
  to?: string
  rate?: number
  uncertain?: boolean
  again?: boolean
  superseded?: boolean
  allGroups?: boolean
  yes?: boolean
}

interface Destination extends Audience {
  /** The letters that go there, or would. */
  count: number
}

/** This report's JSON form is part of the public contract. */
interface Report {
  topic: string
  selected: number
  alreadyReplayed: number
  uncertain: number
  superseded: number
  repeats: number
  refused: number
  sent: number
  complete: boolean
  destinations: Destination[]
}

type Facts = LatestFailure | undefined

const MAX_DESTINATIONS = 1000
const MAX_NAMED_REFUSALS = 20

/** Sends letters back, or says what it would send, and gives the exit code. */
export function replay(client: Client, topic: string, flags: ReplayFlags): Promise<number> {
  if (isGlob(topic)) throw new Error('replay takes one topic, and no glob')
  const objection = flags.to === undefined ? undefined : objectionTo(flags.to, topic)
  if (objection !== undefined) throw new Error(`--to is refused: ${objection}`)
  showWindow(flags)
  return Scan.over(client, [topic], flags, (scan) => {
    const run = (confirmLock = async () => {}): Promise<number> => new Replay(scan, topic, flags).run(confirmLock)
    return flags.yes ? whileLocked(scan.connection, `kafka-otel-replay-${topic}`, printNotice, run) : run()
  })
}

function objectionTo(destination: string, topic: string): string | undefined {
  if (destination === topic) return `${topic} is where the letters are`
  return INTERNAL.test(destination) ? `${destination} is an internal topic` : undefined
}

class Replay {
  private readonly report: Report
  private readonly isOfError: ((text: string) => boolean) | undefined
  private readonly destinations = new Map<string, Destination>()
  /** The records that this run sends a copy of. */
  private readonly taken = new Set<string>()
  /** The groups that failed on each record, where several read its source. */
  private readonly failedGroups = new Map<string, (string | undefined)[]>()
  /** The groups that have letters here, selected or not, from anywhere but the topic of `--to`. */
  private readonly groupsWithLetters = new Set<string>()
  /** Who reads each source, and the topic of `--to`. */
  private readonly audiences = new Map<string, Audience>()
  /** Whether a letter is refused where a group that did not fail may receive it. */
  private readonly sparesOthers: boolean
  private copies!: Copies
  private laterValues!: LaterValues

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
      superseded: 0,
      repeats: 0,
      refused: 0,
      sent: 0,
      complete: true,
      destinations: [],
    }
    this.sparesOthers = flags.to === undefined && !flags.allGroups
    this.isOfError = flags.error === undefined ? undefined : globMatcher(flags.error)
  }

  async run(confirmLock: () => Promise<void>): Promise<number> {
    const { scan, flags, report, destinations } = this
    await this.findDestinations()
    if (scan.denied.size > 0) return 2
    await this.compareLetters()
    const appender = new Appender(scan.connection)
    const writer = new CopyWriter(appender, confirmLock, flags.rate, (letter, why) => this.refuse(letter, why))
    try {
      await this.forEachSelected((record, facts) => {
        const place = this.route(record, facts)
        if (place === undefined) return undefined
        destinations.get(place.topic)!.count++
        return flags.yes ? writer.add(record, place) : undefined
      })
      await writer.flush()
    } catch (error) {
      if (flags.yes)
        printNotice(`${plural(writer.sent, 'letter')} went out before this. Run it again to send the rest.`)
      throw error
    }
    Object.assign(report, {
      sent: writer.sent,
      complete: scan.incomplete.size === 0,
      destinations: [...destinations.values()],
    })
    await printReport(flags, report, () => inWords(report, flags))
    return Number(report.refused > 0 || !report.complete)
  }

  /** Gives the kinds that were asked for and that no letter has. */
  private async forEachSelected(
    visit: (record: RecordWalker, facts: Facts) => Promise<void> | void,
  ): Promise<string[]> {
    const { isOfError, flags } = this
    const unseen = new Set(flags.kind)
    await this.scan.forEach((record) => {
      const facts = factsOf(record)
      if (facts?.group !== undefined && (facts.via ?? facts.topic) !== flags.to) this.groupsWithLetters.add(facts.group)
      if (flags.kind !== undefined) {
        const id = idOf(kindOf(facts))
        if (!flags.kind.includes(id)) return undefined
        unseen.delete(id)
      }
      const texts = [facts?.errorType, facts?.errorMessage, facts?.errorCause]
      return isOfError && !texts.some((text) => text !== undefined && isOfError(text))
        ? undefined
        : visit(record, facts)
    })
    return [...unseen]
  }

  private async findDestinations(): Promise<void> {
    const { scan, flags } = this
    const { to } = flags
    const existing = new Set(await allTopics(scan.connection))
    if (to !== undefined && !existing.has(to)) throw new Error(`Topic ${to} does not exist, and replay creates none`)
    const sources = new Sources()
    const unseen = await this.forEachSelected(({ timestamp }, facts) => {
      const source =
        facts !== undefined && existing.has(facts.topic) && !objectionTo(facts.topic, this.topic) ? facts.topic : to
      if (source !== undefined) sources.add(source, timestamp, facts?.via)
      if (to === undefined && sources.size > MAX_DESTINATIONS)
        throw new Error(`the letters name over ${MAX_DESTINATIONS} sources. Choose some with --kind.`)
    })
    if (unseen.length > 0 && scan.denied.size === 0)
      throw new Error(`no letter that was read is of kind ${unseen.join(', ')}. dead-letters lists the kinds.`)
    if (to !== undefined) sources.add(to, Date.now())
    this.copies = await Copies.in(scan, sources, to)
    await scan.connection.addTopics([...sources.keys()])
    for (const audience of await audiencesOf(scan.connection, [...sources.keys()], !flags.allGroups)) {
      this.audiences.set(audience.topic, audience)
      if (audience.topic === (to ?? audience.topic)) this.destinations.set(audience.topic, { ...audience, count: 0 })
    }
  }

  /** A pass of its own, made only where a letter's fate depends on other letters or on its key. */
  private async compareLetters(): Promise<void> {
    const { flags, copies, destinations, failedGroups } = this
    // --superseded is the way out for someone who may not read the sources.
    this.laterValues = await LaterValues.in(this.scan, [...(flags.superseded ? destinations : this.audiences).keys()])
    const isShared = ({ groups }: Audience): boolean => groups.length > 1 && this.sparesOthers
    if (this.laterValues.topics.size === 0 && ![...destinations.values()].some(isShared)) return
    await this.forEachSelected((letter, facts) => {
      const destination = destinations.get(flags.to ?? facts?.topic ?? '')
      if (destination === undefined) return
      for (const place of this.placesOfKey(letter, facts, destination.topic))
        this.laterValues.watch(letter, facts, place)
      const record = isShared(destination) && copies.recordOf(letter, facts)
      if (record) failedGroups.set(record, [...new Set(failedGroups.get(record)).add(facts!.group)])
    })
    await this.laterValues.load()
  }

  /** Where the letter's key may have a later record: in the destination, and in the source if that is another topic. */
  private placesOfKey(letter: RecordWalker, facts: Facts, destination: string): TopicPartition[] {
    const key = letter.key()
    if (key === null || this.laterValues.topics.size === 0) return []
    const place = this.copies.placeFor(letter, facts, destination)
    if (facts === undefined || !this.laterValues.topics.has(facts.topic)) return [place]
    const { topic, partition = partitionOfKey(this.scan.connection, topic, key) } = facts
    return [place, { topic, partition }]
  }

  /** Says which other group would get a letter that `--to` sends past its own. */
  private wrongReadersOf(facts: Facts, destination: Audience): string | undefined {
    if (facts === undefined || this.flags.to === undefined || this.flags.allGroups) return undefined
    const readers = this.audiences.get(facts.topic)?.groups ?? []
    const group = facts.group ?? (readers.length === 1 ? readers[0] : undefined)
    return wrongReadersIn(destination, group, [...readers, ...this.groupsWithLetters])
  }

  /** Counts the letter, and gives where it goes unless it stays. */
  private route(letter: RecordWalker, facts: Facts): TopicPartition | undefined {
    const { flags, report, copies } = this
    const refuse = (why: string): undefined => void this.refuse(placeOf(letter), why)
    report.selected++
    const topic = flags.to ?? facts?.topic
    if (topic === undefined) return refuse('it names no source for its latest failure. --to gives it a destination')
    if (facts?.format === 'share-group' && letter.keyLength < 0 && letter.valueLength < 0)
      return refuse("it is a share group's, which has kept neither its key nor its value")
    const destination = this.destinations.get(topic)
    if (destination === undefined)
      return refuse(objectionTo(topic, this.topic) ?? `its source, ${topic}, does not exist`)
    const place = copies.placeFor(letter, facts, topic)
    if (place.partition >= copies.partitions.get(topic)!)
      return refuse(`${topic} has no partition ${place.partition}. With --to, it goes by its key`)
    const wrongReaders = this.wrongReadersOf(facts, destination)
    if (wrongReaders && (flags.again || !copies.hasCopyOf(letter)))
      return refuse(`${wrongReaders}. Choose one group's letters with --kind, or use --all-groups`)

    const standing = copies.standingOf(letter, facts, place)
    if (standing === 'replayed') report.alreadyReplayed++
    if (standing === 'replayed' && !flags.again) return undefined
    if (this.placesOfKey(letter, facts, topic).some((one) => this.laterValues.supersede(letter, facts, one))) {
      report.superseded++
      if (!flags.superseded) return undefined
    }
    if (standing === 'uncertain') report.uncertain++
    if (standing === 'uncertain' && !flags.again && !flags.uncertain) return undefined

    const record = copies.recordOf(letter, facts)
    if (record !== undefined && this.taken.has(record)) return void report.repeats++
    if (this.sparesOthers) {
      const bystanders = bystandersIn(destination, this.failedGroups.get(record ?? '') ?? [facts?.group])
      if (bystanders) return refuse(`${bystanders}. Use --to with a topic of the failed group's own, or --all-groups`)
    }
    if (record !== undefined) this.taken.add(record)
    return place
  }

  private refuse({ partition, offset }: ReplayedLetter, why: string): void {
    const count = ++this.report.refused
    if (count <= MAX_NAMED_REFUSALS) printNotice(`partition ${partition}, offset ${offset} is refused: ${why}`)
    else if (count === MAX_NAMED_REFUSALS + 1) printNotice('further refusals are only counted')
  }
}

function inWords(
  { topic, selected, alreadyReplayed, uncertain, superseded, repeats, refused, sent, destinations }: Report,
  flags: ReplayFlags,
): string[] {
  const counts = [
    `${plural(selected, 'letter')} selected`,
    `${alreadyReplayed} already replayed`,
    uncertain > 0 && `${uncertain} uncertain`,
    superseded > 0 && `${superseded} superseded`,
    repeats > 0 && plural(repeats, 'repeat'),
    refused > 0 && `${refused} refused`,
  ]
  return [
    `${topic}: ${counts.filter(Boolean).join(', ')}`,
    ...destinations.map(({ topic: to, count, groups, unknownGroups, hiddenGroups }) => {
      const unknown = hiddenGroups ? [...unknownGroups, 'groups that ACLs hide'] : unknownGroups
      const readers = [...groups, ...unknown.map((groupId) => `perhaps ${groupId}`)]
      return `  ${count} to ${to}, which ${readers.length === 0 ? 'no group reads' : `these groups all receive: ${readers.join(', ')}`}`
    }),
    ...(uncertain > 0 && !flags.uncertain && !flags.again
      ? ['The destination may have had the uncertain ones and removed them since. --uncertain sends them too.']
      : []),
    ...(superseded > 0 && !flags.superseded
      ? ['The keys of the superseded ones have later records. --superseded sends them too.']
      : []),
    flags.yes ? `Sent ${sent}.` : 'Nothing was sent. Add --yes to send.',
  ]
}
