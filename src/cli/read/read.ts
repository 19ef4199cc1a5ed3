import { enrich } from '../../events/enrich'
import { fileCheckpoint, groupCheckpoint } from '../../reader'
import type { KafkaRecord } from '../../model/record'
import { formatNamed } from './formats'
import { TABLE_HEAD, toRow, toTableRow } from './rows'
import { scan } from '../scan'
import type { CommonFlags } from '../scan'
import { print, printNotice, toJson } from '../terminal'

export interface ReadFlags extends CommonFlags {
  keyFormat: string
  valueFormat: string
  headers?: boolean
  traceId?: string
  checkpoint?: string
  group?: string
  onDataLoss?: 'throw' | 'continue'
}

export async function read(topic: string, flags: ReadFlags): Promise<void> {
  const formats = { key: formatNamed(flags.keyFormat), value: formatNamed(flags.valueFormat) }
  const asTable = process.stdout.isTTY && !flags.json
  const lines: string[] = []
  let printed = 0
  let undecoded = 0

  async function eachMessage(record: KafkaRecord): Promise<void> {
    const event = await enrich(record)
    if (flags.traceId !== undefined && event.trace.traceId !== flags.traceId) return
    const row = toRow(event, formats, flags.headers === true)
    if (row.errors) undecoded++
    if (printed++ === 0 && asTable) lines.push(TABLE_HEAD)
    lines.push(asTable ? toTableRow(row) : toJson(row))
  }

  /** After each fetch, and so before the checkpoint moves. */
  async function onProgress(): Promise<void> {
    if (lines.length > 0) await print(`${lines.splice(0).join('\n')}\n`)
  }

  const { checkpoint: file, group, onDataLoss } = flags
  const checkpoint =
    file !== undefined ? fileCheckpoint(file) : group !== undefined ? groupCheckpoint(group) : undefined
  const options = { topic, eachMessage, onProgress, checkpoint, onDataLoss }
  const { records, complete } = await scan(flags, options, !process.stdout.isTTY)

  if (undecoded > 0)
    printNotice(`${undecoded} of ${printed} records did not fit --key-format or --value-format, and are in base64`)
  if (!complete) printNotice(`stopped at --limit ${records}; the topic has more`)
  else if (printed === 0 && asTable) printNotice(`nothing to show (${records} records read)`)
}
