import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

const require = createRequire(import.meta.url)
const sdkFolder = dirname(require.resolve('@azure/event-hubs/package.json'))
// The SDK converts messages only on a live connection, so its converter is loaded by path.
const { fromRheaMessage } = require(join(sdkFolder, 'dist/commonjs/eventData.js'))
const { message: amqp } = createRequire(join(sdkFolder, 'package.json'))('rhea')

/** An event as the SDK gives it, from a message that has been through the AMQP wire format. */
export function receivedEvent({ key, body, properties }) {
  const message = {
    body: amqp.data_section(Buffer.from(body)),
    application_properties: properties,
    message_annotations: {
      'x-opt-sequence-number': 41,
      'x-opt-offset': '8192',
      'x-opt-enqueued-time': new Date(1658600952446),
      ...(key && { 'x-opt-kafka-key': key }),
    },
  }
  return fromRheaMessage(amqp.decode(amqp.encode(message)), false)
}
