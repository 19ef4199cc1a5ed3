import { appendFileSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { readContext } from '../../tracing/headers/read'
import type { Client } from '../connection/connect'
import { Examination } from '../doctor/report'
import { readersAround } from '../group/group'
import { describeWindow, Scan } from '../scan'
import type { CommonFlags } from '../scan'
import { printNotice, printReport } from '../terminal'
import { Hops, MAX_HOPS } from './hops'
import { pageOf } from './page/page'
import { Pipeline } from './pipeline'
import { lagsOf } from './report'
import type { PipelineMap } from './report'
import { treeOf } from './tree'

export interface MapFlags extends CommonFlags {
  html?: string
}

const DEFAULT_WINDOW_MILLIS = 3_600_000

export function map(client: Client, patterns: string[], given: MapFlags): Promise<void> {
  const since = Number(given.since ?? Number(given.until ?? Date.now()) - DEFAULT_WINDOW_MILLIS)
  const flags = { ...given, since }
  if (flags.html !== undefined) requireWritable(flags.html)
  printNotice(`reading ${describeWindow(flags)}${given.since === undefined ? ' (one hour; --since changes that)' : ''}`)
  return Scan.over(client, patterns, flags, async (scan) => {
    const pipeline = new Pipeline(await survey(scan, since, Number(given.until ?? Date.now())))
    await printReport(flags, pipeline.map, () => treeOf(pipeline))
    if (flags.html === undefined) return
    writeFileSync(flags.html, await pageOf(pipeline))
    printNotice(`the page is at ${resolve(flags.html)}`)
  })
}

/** Before a scan that may take minutes. It leaves no new file, and an earlier page as it is. */
function requireWritable(file: string): void {
  const isNew = !existsSync(file)
  try {
    appendFileSync(file, '')
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    throw new Error(`--html cannot write ${file}: ${code === 'ENOENT' ? 'its folder does not exist' : message}`)
  }
  if (isNew) rmSync(file)
}

async function survey(scan: Scan, since: number, until: number): Promise<PipelineMap> {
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
  const { views, reports, isWhole } = await readersAround(scan, names)
  const clientIds = new Map(views.map(({ groupId, members }) => [groupId, members.map(({ clientId }) => clientId)]))
  return {
    complete: isWhole && hops.leftOut === 0 && scan.denied.size === 0 && scan.incomplete.size === 0,
    since,
    until,
    topics: names.map((topic) => {
      const { examination, sampled } = seen.get(topic)!
      const { records, statuses } = examination.report(topic, true)
      return { topic, records, statuses, sampled }
    }),
    groups: reports.flatMap((report) => lagsOf(report, [...new Set(clientIds.get(report.groupId))], names, Date.now())),
    hops: hops.reports(),
  }
}
