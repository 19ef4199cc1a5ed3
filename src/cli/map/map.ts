import { writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { readContext } from '../../tracing/headers/read'
import type { Client } from '../connection/connect'
import { Examination } from '../doctor/report'
import { readersAround } from '../group/group'
import type { GroupReport } from '../group/group'
import { describeWindow, Scan } from '../scan'
import type { CommonFlags } from '../scan'
import { printNotice, printReport } from '../terminal'
import { totalLag } from './findings'
import type { GroupLag, PipelineMap } from './findings'
import { Hops, MAX_HOPS } from './hops'
import { pageOf } from './page'
import { treeOf } from './tree'

export interface MapFlags extends CommonFlags {
  html?: string
}

const DEFAULT_WINDOW_MILLIS = 3_600_000

export function map(client: Client, patterns: string[], given: MapFlags): Promise<void> {
  const since = Number(given.since ?? Number(given.until ?? Date.now()) - DEFAULT_WINDOW_MILLIS)
  const flags = { ...given, since }
  printNotice(`reading ${describeWindow(flags)}${given.since === undefined ? ' (one hour; --since changes that)' : ''}`)
  return Scan.over(client, patterns, flags, async (scan) => {
    const result = await survey(scan)
    await printReport(flags, result, () => treeOf(result))
    if (flags.html === undefined) return
    writeFileSync(flags.html, pageOf(result, { since, until: Number(flags.until ?? Date.now()) }))
    printNotice(`the page is at ${resolve(flags.html)}`)
  })
}

async function survey(scan: Scan): Promise<PipelineMap> {
  const seen = new Map(scan.topics.map((topic) => [topic, { examination: new Examination(), sampled: 0 }]))
  const hops = new Hops()
  await scan.forEach((record) => {
    const topic = seen.get(record.stretch.topic)!
    const headers = record.headers()
    const { trace } = readContext(headers)
    topic.examination.add(record, headers, trace)
    if (trace.sampled) topic.sampled++
    hops.add(record, headers, trace)
  })
  if (hops.leftOut > 0)
    printNotice(`there are over ${MAX_HOPS} hops, and ${hops.leftOut} records are in none. Name fewer topics.`)
  const names = scan.topics.filter((topic) => !scan.denied.has(topic))
  const { reports, isWhole } = await readersAround(scan, names)
  return {
    complete: isWhole && hops.leftOut === 0 && scan.denied.size === 0 && scan.incomplete.size === 0,
    topics: names.map((topic) => {
      const { examination, sampled } = seen.get(topic)!
      const { records, statuses } = examination.report(topic, true)
      return { topic, records, statuses, sampled }
    }),
    groups: reports.flatMap((report) => lagsOf(report, names)),
    hops: hops.reports(),
  }
}

function lagsOf({ groupId, partitions }: GroupReport, topics: string[]): GroupLag[] {
  return topics.flatMap((topic) => {
    const lags = partitions.filter((one) => one.topic === topic && one.verdict !== 'left').map(({ lag }) => lag)
    return lags.length === 0 ? [] : { groupId, topic, lag: totalLag(lags) }
  })
}
