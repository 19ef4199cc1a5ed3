// Decodes one payload of nearly 16 MiB, and reports the outcome, the time and the peak memory.
import { json } from 'kafka-otel/decoders'
import { avro } from 'kafka-otel/decoders/avro'
import { xml } from 'kafka-otel/decoders/xml'

const SIZE = 16 * 2 ** 20 - 100
const longs = () => avro({ type: 'array', items: 'long' })

/** An Avro array of `count` longs that each take `width` bytes. */
function avroArray(count, width) {
  const length = []
  for (let rest = 2 * count; rest > 0; rest >>= 7) length.push((rest & 127) | (rest > 127 ? 128 : 0))
  const item = Buffer.from([...Array(width - 1).fill(0x82), 2])
  return Buffer.concat([Buffer.from(length), Buffer.alloc(count * width, item), Buffer.from([0])])
}

const PAYLOADS = {
  xml: () => [xml(), Buffer.from(`<a>${'x'.repeat(SIZE)}</a>`)],
  json: () => [json(), Buffer.from(`{"id":9007199254740993,"text":"${'x'.repeat(SIZE)}"}`)],
  avro: () => [longs(), avroArray(2_000_000, 8)],
  tinyAvro: () => [longs(), avroArray(SIZE, 1)],
}

const [decode, payload] = PAYLOADS[process.argv[2]]()
const startedAt = performance.now()
let outcome = 'Decoded'
try {
  decode(payload)
} catch (error) {
  if (error.name !== 'FormatError') throw error
  outcome = 'Refused'
}
process.send([outcome, (performance.now() - startedAt).toFixed(0), (process.resourceUsage().maxRSS / 1024).toFixed(0)])
