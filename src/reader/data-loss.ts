/** Offsets that were gone before they could be read. */
export interface LostRange {
  partition: number
  from: string
  /** Exclusive. Null for a recreated topic, where nothing tells how far the old one went. */
  to: string | null
}

export class DataLossError extends Error {
  override readonly name = 'DataLossError'

  constructor(
    readonly topic: string,
    readonly lost: LostRange[],
  ) {
    const cause = lost.some(({ to }) => to === null) ? 'was recreated or truncated' : 'has deleted unread records'
    const ranges = lost.map(({ partition, from, to }) =>
      to === null
        ? `partition ${partition}, any offsets from ${from}`
        : `partition ${partition}, offsets ${from} to ${BigInt(to) - 1n}`,
    )
    super(`Topic ${topic} ${cause}. Lost: ${ranges.join('; ')}.`)
  }
}
