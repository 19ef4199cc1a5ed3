import type { Attributes } from '@opentelemetry/api'
import type { IncomingTrace } from '../model/verdict'
import { ATTR } from '../spans/names'

/** The attribute sets of one site's metrics, each made once. */
export class Series {
  readonly calls: Attributes
  /** The conventions give the operation's type on `messaging.client.operation.duration` alone. */
  readonly messages: Attributes
  readonly arrivals: Attributes
  private readonly verdicts = new Map<string, Attributes>()

  constructor(siteAttributes: Attributes) {
    // The server is whichever broker answered first, so it would split a series by chance at each restart.
    const { [ATTR.serverAddress]: _address, [ATTR.serverPort]: _port, ...calls } = siteAttributes
    const { [ATTR.operationType]: _type, ...messages } = calls
    this.calls = sorted(calls)
    this.messages = sorted(messages)
    this.arrivals = { [ATTR.destination]: calls[ATTR.destination] }
    if (ATTR.group in calls) this.arrivals[ATTR.group] = calls[ATTR.group]
  }

  /** With the reason that weighs most only, so that the counter adds up to the records. */
  verdict({ status, reasons }: IncomingTrace): Attributes {
    const reason = reasons.at(-1)
    const key = reason === undefined ? status : `${status} ${reason}`
    let attributes = this.verdicts.get(key)
    if (attributes === undefined) {
      attributes = { ...this.arrivals, [ATTR.contextStatus]: status, ...(reason && { [ATTR.contextReason]: reason }) }
      this.verdicts.set(key, attributes)
    }
    return attributes
  }
}

/** The SDK sorts the names at each measurement, which is quickest when they are in order. */
function sorted(attributes: Attributes): Attributes {
  return Object.fromEntries(Object.entries(attributes).sort(([a], [b]) => (a < b ? -1 : 1)))
}
