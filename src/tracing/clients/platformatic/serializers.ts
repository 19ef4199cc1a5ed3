// A client's serializers decide which form a key, a value or a header must be given in. No one form fits all.
import { holdsContext } from '../../headers/vendors'
import { pairsOf } from '../../headers/shapes'
import type { CanWrite } from '../../letters/kept-headers'
import { warnOnce } from '../../../support/report'
import { isBytes, isObject, toBuffer } from '../../../support/values'
import type { Letter } from '../adapter'

type Serializer = (data: unknown, ...more: unknown[]) => unknown
type Serializers = Partial<Record<'key' | 'value' | 'headerKey' | 'headerValue', Serializer>>
type TextForm = (text: string) => unknown

/** The package does not share its symbols between copies, so the options are found by their symbol's description. */
export function optionsOf(client: object): Record<string, unknown> {
  const key = Object.getOwnPropertySymbols(client).find(({ description }) => description === 'plt.kafka.base.options')
  const options: unknown = key && Reflect.get(client, key)
  return isObject(options) ? options : {}
}

function serializersOf(producer: object): Serializers {
  const { serializers, registry } = optionsOf(producer) as {
    serializers?: Serializers
    registry?: { getSerializers(): Serializers }
  }
  return registry?.getSerializers() ?? serializers ?? {}
}

const FORMS: ((bytes: Buffer) => unknown)[] = [(bytes) => bytes, String, (bytes) => JSON.parse(String(bytes))]

function serialized(serializer: Serializer | undefined, data: () => unknown): Buffer | undefined {
  try {
    const result = serializer === undefined ? data() : serializer(data())
    return isBytes(result) ? toBuffer(result) : undefined
  } catch {
    return undefined
  }
}

/** The form that `serializer` turns into exactly `bytes`. */
function formFor(serializer: Serializer | undefined, bytes: Buffer): ((bytes: Buffer) => unknown) | undefined {
  return FORMS.find((form) => serialized(serializer, () => form(bytes))?.equals(bytes))
}

/** How a trace header's name and its value are to be given. Undefined, after a warning, where no form is written. */
export function traceHeaderForms(producer: object): [TextForm, TextForm] | undefined {
  const { headerKey, headerValue } = serializersOf(producer)
  const [name, value] = [textFormFor(headerKey), textFormFor(headerValue)]
  if (name && value) return [name, value]
  warnOnce(
    'header serializers',
    () => "the producer's header serializers take neither text nor bytes, so no trace headers go out.",
  )
  return undefined
}

function textFormFor(serializer: Serializer | undefined): TextForm | undefined {
  const sample = 'traceparent'
  const form = formFor(serializer, toBuffer(sample))
  if (form !== undefined) return form === FORMS[0] ? toBuffer : String
  if (!serialized(serializer, () => sample)?.includes(sample)) return undefined
  warnOnce(
    'quoted headers',
    () =>
      "the producer's header serializer, or its registry option, writes traceparent as JSON. kafka-otel reads that, " +
      'and other tracers start a new trace. Use a header serializer that writes text as it is.',
  )
  return String
}

/** Other producers write trace headers as plain text, on which a deserializer for JSON would end the stream. */
export function takingTraceHeaders(deserializers: Serializers): Serializers {
  const { headerKey = (name) => name, headerValue } = deserializers
  if (headerValue === undefined) return deserializers
  let lastName: unknown
  return {
    ...deserializers,
    headerKey: (name, ...more) => headerKey((lastName = name), ...more),
    headerValue(value, ...more) {
      try {
        return headerValue(value, ...more)
      } catch (error) {
        if (!isBytes(value) || !holdsContext(String(lastName))) throw error
        return toBuffer(value).toString()
      }
    },
  }
}

/** Headers go out in a Map, where only a name that is given as bytes can repeat. */
export function headerCheckOf(producer: object): CanWrite {
  const { headerKey, headerValue } = serializersOf(producer)
  const takesRepeats = formFor(headerKey, toBuffer('name')) === FORMS[0]
  return (value, isLast) => (isLast || takesRepeats) && formFor(headerValue, value) !== undefined
}

export function letterMessage(producer: object, { topic, key, value, headers }: Letter): object {
  const serializers = serializersOf(producer)
  const entries = pairsOf(headers).map(([name, text]): [unknown, unknown] => [
    inFormOf(serializers.headerKey, name, 'header names'),
    inFormOf(serializers.headerValue, text, 'headers'),
  ])
  return {
    topic,
    key: inFormOf(serializers.key, key, 'key'),
    value: inFormOf(serializers.value, value, 'value'),
    headers: new Map(entries),
  }
}

function inFormOf(serializer: Serializer | undefined, data: Buffer | string | null, part: string): unknown {
  // Strict validation wants a null, which a serializer for JSON would write as text.
  if (data === null) return serialized(serializer, () => null) ? undefined : null
  const bytes = toBuffer(data)
  const form = formFor(serializer, bytes)
  if (form !== undefined) return form(bytes)
  throw new TypeError(
    `the producer's serializers cannot write the record's ${part} unchanged. Use a producer with the default ones.`,
  )
}
