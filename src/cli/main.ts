#!/usr/bin/env node
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander'
import { PACKAGE_VERSION } from '../support/version'
import { parseTraceparent } from '../w3c/traceparent'
import { doctor } from './doctor/doctor'
import { FORMAT_NAMES } from './read/formats'
import { read } from './read/read'
import type { CommonFlags } from './scan'
import { printNotice } from './terminal'

const INVALID_CONTEXTS = 1
const FAILED = 2

const program = new Command('kafka-otel')
  .description('Find out what a Kafka topic holds, and why its traces break.')
  .version(PACKAGE_VERSION)
  .exitOverride()

function topicCommand(name: string, description: string): Command {
  const brokers = new Option('-b, --brokers <list>', 'host:port, separated by commas')
  const sasl = new Option('--sasl <mechanism>', 'log in as KAFKA_USERNAME with KAFKA_PASSWORD, from the environment')
  return program
    .command(name)
    .description(description)
    .argument('<topic>')
    .addOption(brokers.env('KAFKA_BROKERS').argParser(parseBrokers).makeOptionMandatory())
    .option('--tls', 'connect with TLS')
    .option('--tls-ca <file>', 'trust this PEM certificate (implies --tls)')
    .option('--tls-cert <file>', 'a PEM client certificate (implies --tls)')
    .option('--tls-key <file>', 'its PEM key; a passphrase comes from KAFKA_TLS_PASSPHRASE')
    .addOption(sasl.choices(['plain', 'scram-sha-256', 'scram-sha-512']))
    .option('-n, --limit <records>', 'stop after reading this many, oldest first', parseLimit)
    .option('--json', 'print JSON, also on a terminal')
}

topicCommand('doctor', 'report on the trace contexts in a topic; exits with 1 when some are invalid').action(
  async (topic: string, flags: CommonFlags) => {
    if ((await doctor(topic, flags)) > 0) process.exitCode = INVALID_CONTEXTS
  },
)

topicCommand('read', 'print enriched events: a table on a terminal, JSON Lines in a pipe')
  .option('--key-format <format>', FORMAT_NAMES, 'text')
  .option('--value-format <format>', 'as for the key', 'text')
  .option('--headers', 'print the headers too')
  .option('--trace-id <id>', 'only the records of this trace', parseTraceId)
  .option('--checkpoint <file>', 'read only what is new since the last run with this file')
  .addOption(new Option('--group <id>', "the same, moving this consumer group's offsets").conflicts('checkpoint'))
  .addOption(new Option('--on-data-loss <what>', 'when unread records are gone').choices(['throw', 'continue']))
  .action(read)

function parseBrokers(text: string): string[] {
  const brokers = text.split(/[\s,]+/).filter(Boolean)
  const isAddress = (broker: string): boolean => Number(/^[^:/]+:(\d+)$/.exec(broker)?.[1]) < 65_536
  if (brokers.length > 0 && brokers.every(isAddress)) return brokers
  throw new InvalidArgumentError('Each broker is host:port.')
}

function parseLimit(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text)
  throw new InvalidArgumentError('It is a whole number from 1.')
}

/** Jaeger shows some ids without their leading zeros. */
function parseTraceId(text: string): string {
  const parsed = parseTraceparent(text)
  if (parsed.ok) return parsed.traceId
  if (/^[0-9a-f]{16,32}$/i.test(text)) return text.toLowerCase().padStart(32, '0')
  throw new InvalidArgumentError('It is a trace id in hex, or a whole traceparent.')
}

function exitCodeOf(error: Error): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : FAILED
  // Whoever took the output, such as head, has had enough.
  if ((error as NodeJS.ErrnoException).code === 'EPIPE') return 0
  printNotice(error.message.replace(/^kafka-otel: /, ''))
  return FAILED
}

// A failed write is handled where it is made.
process.stdout.on('error', () => {})
program.parseAsync().catch((error: Error) => {
  process.exitCode = exitCodeOf(error)
  // kafkajs may still be retrying a connection.
  setTimeout(() => process.exit(), 200).unref()
})
