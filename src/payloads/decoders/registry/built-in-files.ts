// The Protobuf files that a registry has built in, and so lists no reference for.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

const message = (name: string, fields: string, inner = ''): string =>
  `message ${name} { ${inner} ${fields
    .split(', ')
    .map((field, index) => `${field} = ${index + 1};`)
    .join(' ')} }`
const enumOf = (name: string, values: string): string =>
  `enum ${name} { ${values
    .split(' ')
    .map((value, index) => `${value} = ${index};`)
    .join(' ')} }`

const CLOCK = 'int32 hours, int32 minutes, int32 seconds, int32 nanos'
const DAY = 'int32 year, int32 month, int32 day'

/** The packages that have these weigh tens of megabytes, or bring a client of their own. */
const GOOGLE_TYPES: Record<string, string> = {
  calendar_period: enumOf('CalendarPeriod', 'CALENDAR_PERIOD_UNSPECIFIED DAY WEEK FORTNIGHT MONTH QUARTER HALF YEAR'),
  color: `import "google/protobuf/wrappers.proto"; ${message('Color', 'float red, float green, float blue, google.protobuf.FloatValue alpha')}`,
  date: message('Date', DAY),
  datetime: `import "google/protobuf/duration.proto"; ${message('TimeZone', 'string id, string version')} ${message(
    'DateTime',
    `${DAY}, ${CLOCK}`,
    'oneof time_offset { google.protobuf.Duration utc_offset = 8; TimeZone time_zone = 9; }',
  )}`,
  dayofweek: enumOf('DayOfWeek', 'DAY_OF_WEEK_UNSPECIFIED MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY'),
  decimal: message('Decimal', 'string value'),
  expr: message('Expr', 'string expression, string title, string description, string location'),
  fraction: message('Fraction', 'int64 numerator, int64 denominator'),
  interval: `import "google/protobuf/timestamp.proto"; ${message('Interval', 'google.protobuf.Timestamp start_time, google.protobuf.Timestamp end_time')}`,
  latlng: message('LatLng', 'double latitude, double longitude'),
  money: message('Money', 'string currency_code, int64 units, int32 nanos'),
  month: enumOf(
    'Month',
    'MONTH_UNSPECIFIED JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER',
  ),
  phone_number: `message PhoneNumber { ${message('ShortCode', 'string region_code, string number')}
    oneof kind { string e164_number = 1; ShortCode short_code = 2; } string extension = 3; }`,
  postal_address: message(
    'PostalAddress',
    'int32 revision, string region_code, string language_code, string postal_code, string sorting_code, ' +
      'string administrative_area, string locality, string sublocality, repeated string address_lines, ' +
      'repeated string recipients, string organization',
  ),
  quaternion: message('Quaternion', 'double x, double y, double z, double w'),
  timeofday: message('TimeOfDay', CLOCK),
}

const FILES = new Map([
  ...Object.entries(GOOGLE_TYPES).map(
    ([name, text]) => [`google/type/${name}.proto`, `package google.type; ${text}`] as const,
  ),
  [
    'confluent/type/decimal.proto',
    `package confluent.type; ${message('Decimal', 'bytes value, uint32 precision, int32 scale')}`,
  ],
  // protobufjs has this file in memory, but with its fields renamed to camel case.
  [
    'google/protobuf/struct.proto',
    `package google.protobuf; ${enumOf('NullValue', 'NULL_VALUE')} ${message('ListValue', 'repeated Value values')}
    message Struct { map<string, Value> fields = 1; }
    message Value { oneof kind { NullValue null_value = 1; double number_value = 2; string string_value = 3;
      bool bool_value = 4; Struct struct_value = 5; ListValue list_value = 6; } }`,
  ],
])

/** Undefined for a file that only declares options, and for the common ones, which protobufjs has in memory. */
export function builtInFile(name: string): string | undefined {
  if (FILES.has(name)) return `syntax = "proto3"; ${FILES.get(name)}`
  if (!/^google\/protobuf\/\w+\.proto$/.test(name)) return undefined
  const path = join(dirname(require.resolve('protobufjs')), name)
  return existsSync(path) ? readFileSync(path, 'utf8') : undefined
}
