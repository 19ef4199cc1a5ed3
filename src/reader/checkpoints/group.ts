import { commitOffsets, committedOffsets, hasMembers } from '../../cluster/groups'
import type { CommittedOffset } from '../../cluster/groups'
import { warn } from '../../support/report'
import { resetCommand } from '../../support/shell'
import { aName, check } from '../../support/validate'
import { OPEN } from './checkpoint'
import type { Checkpoint, Position, Saved } from './checkpoint'

/** A commit's metadata. Version 1 has the landmark; version 2 has the topic's id, and the landmark if there is one. */
const METADATA = /^kafka-otel:(?:1|2:([\w-]*))(?::(\d+):([0-9a-f]+))?$/

/** Keeps a topic's read position in Kafka, as the offsets of a consumer group that has no members. */
export function groupCheckpoint(groupId: string): Checkpoint {
  check('groupId', groupId, aName)
  return checkpointInGroup(groupId, '--bootstrap-server "$KAFKA_BROKERS"', (lines) => warn(lines.join('\n')))
}

/** `onForeign` gets the words for offsets that some consumer has committed, before they are used, and may refuse. */
export function checkpointInGroup(
  groupId: string,
  connect: string,
  onForeign: (lines: string[]) => unknown,
): Checkpoint {
  return {
    async [OPEN](connection, topic) {
      const committed = await committedOffsets(connection, groupId, connection.partitionsOf(topic))
      if (await hasMembers(connection, groupId)) {
        throw new Error(`Group ${groupId} has running consumers. A checkpoint needs a group of its own.`)
      }
      const foreign = committed.filter(({ metadata }) => !METADATA.test(metadata ?? ''))
      if (foreign.length > 0) {
        await onForeign([
          `group ${JSON.stringify(groupId)} has offsets in ${topic} that kafka-otel did not write. This read moves them, and the group's consumers will skip what it has read. To put them back, run:`,
          ...foreign.map(({ partition, offset }) => `  ${resetCommand(connect, groupId, topic, [partition], offset)}`),
        ])
      }
      return {
        saved: fromOffsets(committed),
        save: (state) => commitOffsets(connection, groupId, topic, toOffsets(state)),
        close: async () => {},
      }
    },
  }
}

export function fromOffsets(committed: readonly CommittedOffset[]): Saved | undefined {
  let topicId: string | undefined
  const positions = new Map<number, Position>()
  for (const { partition, offset: next, metadata } of committed) {
    const [, id, offset, digest] = METADATA.exec(metadata ?? '') ?? []
    topicId ||= id || undefined
    positions.set(partition, { next: BigInt(next), landmark: offset && digest ? { offset, digest } : undefined })
  }
  return positions.size === 0 ? undefined : { topicId, positions }
}

export function toOffsets({ topicId = '', positions }: Saved): CommittedOffset[] {
  return [...positions].map(([partition, { next, landmark }]) => ({
    partition,
    offset: String(next),
    metadata: `kafka-otel:2:${topicId}${landmark ? `:${landmark.offset}:${landmark.digest}` : ''}`,
  }))
}
