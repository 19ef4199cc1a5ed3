import { constants } from 'node:buffer'
import { loadOptional } from '../../../support/optional-package'
import { CODECS } from '../../../cluster/compression'

/** Lets kafkajs read and write snappy, lz4 and zstd. A codec that is registered already stays. */
export function registerCodecs(): void {
  const kafkajs = loadOptional<typeof import('kafkajs')>('kafka-otel/codecs', 'kafkajs', () => require('kafkajs'))
  const registry = kafkajs.CompressionCodecs as Record<string, (() => unknown) | undefined>
  for (const [type, codec] of Object.entries(CODECS)) {
    if (isRegistered(registry[type])) continue
    registry[type] = () => ({
      compress: async ({ buffer }: { buffer: Buffer }) => codec.compress(buffer),
      async decompress(bytes: Buffer): Promise<Buffer> {
        const inflated = codec.decompress(bytes, Math.min(constants.MAX_LENGTH, 2 ** 31 - 1))
        if (inflated === undefined) throw new RangeError('kafka-otel: a batch inflates to more than 2 GiB')
        return inflated
      },
    })
  }
}

/** In the place of each missing codec, kafkajs has a function that throws. */
function isRegistered(factory: (() => unknown) | undefined): boolean {
  try {
    return factory?.() !== undefined
  } catch (error) {
    return (error as Error).name !== 'KafkaJSNotImplemented'
  }
}
