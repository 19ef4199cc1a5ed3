export { fromEventHubs } from './event-hubs'
export { fromLambda } from './lambda'

export type { HeaderValue, IncomingHeaders, KafkaMessage, KafkaRecord, TimestampType } from '../record'
export type { EventHubsEvent } from './event-hubs'
export type { LambdaKafkaEvent, LambdaRecord } from './lambda'
