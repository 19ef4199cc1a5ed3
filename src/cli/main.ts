#!/usr/bin/env node
import { Command, CommanderError, Option } from 'commander'
import { PACKAGE_VERSION } from '../support/version'
import {
  parseBrokers,
  parseDuration,
  parseHeaderFilter,
  parseOffset,
  parsePartitions,
  parseTime,
  parseTraceId,
  wholeNumberFrom,
} from './arguments'
import { withClient } from './connection/connect'
import type { Client } from './connection/connect'
import { MECHANISMS } from './connection/settings'
import { doctor } from './doctor/doctor'
import { group } from './group/group'
import { deadLetters } from './letters/dead-letters'
import { replay } from './letters/replay'
import { map } from './map/map'
import { FORMAT_NAMES } from './read/formats'
import { read } from './read/read'
import type { CommonFlags } from './scan'
import { printNotice } from './terminal'
import { trace } from './trace/trace'
import type { TraceFlags } from './trace/trace'

const FAILED = 2
const TIMES = '15m, 2h, a date, RFC 3339, or epoch seconds or milliseconds'

const program = new Command('kafka-otel')
  .description('Follow a trace through Kafka, find out why a group is behind, and sort and replay dead letters.')
  .version(PACKAGE_VERSION)
  .exitOverride()
  // A mistyped flag may hold a login.
  .configureOutput({
    outputError: (text, write) =>
      write(text.replace(/(unknown option '[^'=]*=|'--sasl [^']*' argument ').*'(?= is invalid|$)/m, "$1***'")),
  })

/** A checkpoint would move past the records that such a flag leaves out. */
function selecting(flags: string, description: string, parse?: (text: string, before: never) => unknown): Option {
  const option = new Option(flags, description).conflicts(['checkpoint', 'group'])
  return parse === undefined ? option : option.argParser(parse as never)
}

const collect = (text: string, before: string[] = []): string[] => [...before, text]

function connecting(name: string, description: string): Command {
  const sasl = new Option(
    '--sasl <mechanism>',
    'log in as KAFKA_USERNAME with KAFKA_PASSWORD, or with KAFKA_OAUTH_TOKEN',
  )
  return program
    .command(name)
    .description(description)
    .option(
      '-b, --brokers <list>',
      'host:port, separated by commas (default: from --config, or KAFKA_BROKERS)',
      parseBrokers,
    )
    .option('--config <file>', "Java's client.properties or kcat's configuration; flags win over it")
    .option('--tls', 'connect with TLS')
    .option('--tls-ca <file>', 'trust this PEM certificate (implies --tls)')
    .option('--tls-cert <file>', 'a PEM client certificate (implies --tls)')
    .option('--tls-key <file>', 'its PEM key; a passphrase comes from KAFKA_TLS_PASSPHRASE')
    .addOption(sasl.choices(MECHANISMS))
    .option('--oauth-command <command>', 'log in with the token that this command prints')
    .option('--registry <url>', "the Schema Registry, for the format 'registry'")
    .option(
      '--max-batch-bytes <bytes>',
      'the most that one batch may inflate to (default: 256 MiB)',
      wholeNumberFrom(1),
    )
    .option('--json', 'print JSON, also on a terminal')
}

function command(name: string, description: string): Command {
  return connecting(name, description)
    .addOption(selecting('--since <time>', `from this time: ${TIMES}`, parseTime))
    .addOption(selecting('--until <time>', 'up to this time', parseTime))
    .hook('preAction', (self) => {
      const { since, until } = self.opts()
      if (since >= until) self.error('error: --since must be before --until')
    })
}

/** The action of a verb that takes one argument. A verb that gives no exit code ends with 0. */
function running<A, F extends CommonFlags>(verb: (client: Client, argument: A, flags: F) => Promise<number | void>) {
  return async (argument: A, flags: F): Promise<void> => {
    process.exitCode = (await withClient(flags, async (client) => verb(client, argument, flags))) ?? 0
  }
}

function withSize(given: Command): Command {
  return given
    .option('-n, --limit <records>', 'stop after reading this many, oldest first', wholeNumberFrom(1))
    .addOption(selecting('--tail <records>', 'only the last records of each partition', wholeNumberFrom(0)))
}

command(
  'trace',
  "show a trace's records across topics, and which groups have committed them; exits with 1 when there are none",
)
  .argument('[trace]', 'a trace id or a traceparent; leave it out with --key or --header')
  .argument('[topics...]', 'topics or globs (default: all but the internal ones)')
  .option('--key <key>', "find this key's traces")
  .option(
    '--header <name=value>',
    'find the traces of the records with this header; may be repeated',
    parseHeaderFilter,
  )
  .option('--key-format <format>', FORMAT_NAMES, 'text')
  .action(async (first: string | undefined, rest: string[], flags: TraceFlags, self: Command) => {
    const searches = flags.key !== undefined || flags.header !== undefined
    if (!searches && first === undefined) self.error('error: give a trace id, a traceparent, --key or --header')
    const traceId = searches ? undefined : parseTraceId(first!)
    const patterns = traceId === undefined && first !== undefined ? [first, ...rest] : rest
    process.exitCode = await withClient(flags, (client) => trace(client, traceId, patterns, flags))
  })

withSize(command('read', 'print enriched events: a table on a terminal, JSON Lines in a pipe'))
  .argument('<topic>')
  .addOption(selecting('--follow', 'go on with new records, until Ctrl-C').conflicts('until'))
  .addOption(selecting('--partition <list>', 'only these partitions; may be repeated', parsePartitions))
  .addOption(
    selecting(
      '--offset <offset>',
      'from this offset of each partition; a negative one counts from the end',
      parseOffset,
    ),
  )
  .addOption(selecting('--key <key>', 'only the records with this key'))
  .addOption(
    selecting('--header <name=value>', 'only the records with this header; may be repeated', parseHeaderFilter),
  )
  .addOption(selecting('--trace-id <id>', 'only the records of this trace', parseTraceId))
  .addOption(selecting('--max-matches <records>', 'stop after printing this many', wholeNumberFrom(1)))
  .option('--key-format <format>', FORMAT_NAMES, 'text')
  .option('--value-format <format>', 'as for the key', 'text')
  .option('--logical-types', "print Avro's decimals, dates and times as text")
  .option('--framed', "with avro:<schema file>, a registry's frame stands before each datum")
  .option('--no-framed', 'none does')
  .option('--headers', 'print the headers too')
  .option('--checkpoint <file>', 'read only what is new since the last run with this file')
  .addOption(new Option('--group <id>', "the same, moving this consumer group's offsets").conflicts('checkpoint'))
  .option('--yes', 'take over a group in which a consumer has committed')
  .addOption(new Option('--on-data-loss <what>', 'when unread records are gone').choices(['throw', 'continue']))
  .action(running(read))

withSize(command('doctor', 'report on the trace contexts in topics; exits with 1 when some are invalid'))
  .argument('<topics...>', 'topics or globs')
  .action(running(doctor))

connecting('group', 'say where consumer groups stand, and why; exits with 1 when one is behind and not moving')
  .argument('[groups...]', 'groups or globs (default: all)')
  .option('--watch <duration>', 'a time in which the group should commit (default: look for 5s)', parseDuration)
  .option('--key-format <format>', FORMAT_NAMES, 'text')
  .action(running(group))

command('dead-letters', 'sort dead letters into kinds, and count how many were replayed')
  .argument('<topics...>', 'topics or globs')
  .option('--key-format <format>', FORMAT_NAMES, 'text')
  .option('--no-replayed', 'do not count replays, which takes a read of the sources')
  .action(running(deadLetters))

command('replay', 'send dead letters back to their source; exits with 1 when some are refused')
  .argument('<topic>')
  .option('--kind <id>', 'only this kind, as dead-letters names it; may be repeated', collect)
  .option('--error <glob>', 'only those whose error type, message or cause matches; may be repeated', collect)
  .option('--to <topic>', 'send them here, by their keys')
  .option('--rate <letters>', 'at most this many a second', wholeNumberFrom(1))
  .option('--uncertain', 'also those that the destination may have had and removed')
  .option('--again', 'also those that it has')
  .option('--superseded', 'also those whose key has a later record in a compacted source or destination')
  .option('--all-groups', 'also where groups that did not fail may receive them')
  .option('--yes', 'send them; without it, only say what would be sent')
  .action(running(replay))

command('map', 'draw who feeds whom, which hop is slow, and at which service traces end (default: the last hour)')
  .argument('[topics...]', 'topics or globs (default: all but the internal ones)')
  .option('--html <file>', 'also write it as a page')
  .action(running(map))

// Commander would keep the last value of a repeated flag, and drop the others in silence.
for (const verb of program.commands) {
  for (const option of verb.options) {
    if (!option.required || option.description.endsWith('may be repeated')) continue
    let times = 0
    verb.on(`option:${option.name()}`, () => ++times > 1 && verb.error(`error: ${option.long} can be given only once`))
  }
}

function exitCodeOf(error: Error): number {
  // Commander has printed its own errors, but not one from an argument that is parsed in an action.
  if (error instanceof CommanderError && error.name !== 'InvalidArgumentError') return error.exitCode === 0 ? 0 : FAILED
  // Whoever took the output, such as head, has had enough.
  if ((error as NodeJS.ErrnoException).code === 'EPIPE') return 0
  printNotice(
    error.name === 'InvalidArgumentError'
      ? `the trace is invalid. ${error.message}`
      : error.message.replace(/^kafka-otel: /, ''),
  )
  return FAILED
}

// kafkajs sets a timer to a time in the past, of which newer versions of Node warn.
const { emitWarning } = process
process.emitWarning = (warning: string | Error, ...rest: unknown[]): void => {
  if (rest[0] !== 'TimeoutNegativeWarning') Reflect.apply(emitWarning, process, [warning, ...rest])
}
// A failed write is handled where it is made.
process.stdout.on('error', () => {})
void program
  .parseAsync()
  .catch((error: Error) => void (process.exitCode = exitCodeOf(error)))
  // kafkajs may still be retrying a connection.
  .then(() => setTimeout(() => process.exit(), 200).unref())
