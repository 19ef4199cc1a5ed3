// A producer's serializers decide which form a key, a value or a header must be given in. No one form fits all.
import { isBytes, isObject, toBuffer } from '../../support/values'

export type Serializer = (data: unknown) => unknown

export type Serializers = Partial<Record<'key' | 'value' | 'headerKey' | 'headerValue', Serializer>>

/** The package does not share its symbols between copies, so the options are found by their symbol's description. */
export function optionsOf(client: object): Record<string, unknown> {
  const key = Object.getOwnPropertySymbols(client).find(({ description }) => description === 'plt.kafka.base.options')
  const options: unknown = key && Reflect.get(client, key)
  return isObject(options) ? options : {}
}

export function serializersOf(producer: object): Serializers {
  const { serializers, registry } = optionsOf(producer) as {
    serializers?: Serializers
    registry?: { getSerializers(): Serializers }
  }
  return registry?.getSerializers() ?? serializers ?? {}
}

const FORMS: ((bytes: Buffer) => unknown)[] = [(bytes) => bytes, String, (bytes) => JSON.parse(String(bytes))]

export function serialized(serializer: Serializer | undefined, data: () => unknown): Buffer | undefined {
  try {
    const result = serializer === undefined ? data() : serializer(data())
    return isBytes(result) ? toBuffer(result) : undefined
  } catch {
    return undefined
  }
}

/** The form that `serializer` turns into exactly `bytes`. */
export function formFor(serializer: Serializer | undefined, bytes: Buffer): ((bytes: Buffer) => unknown) | undefined {
  return FORMS.find((form) => serialized(serializer, () => form(bytes))?.equals(bytes))
}

/** Puts text into the form that a header serializer writes as it is. Failing that, one that it writes at all, as JSON. */
export function textFormFor(serializer: Serializer | undefined): ((text: string) => unknown) | undefined {
  const sample = 'traceparent'
  const form = formFor(serializer, toBuffer(sample))
  if (form === FORMS[0]) return toBuffer
  return form !== undefined || serialized(serializer, () => sample)?.includes(sample) ? String : undefined
}
