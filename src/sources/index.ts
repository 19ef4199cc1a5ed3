export { fromEventHubs } from './event-hubs'
export { fromLambda } from './lambda'

export type { EventHubsEvent } from './event-hubs'
export type { LambdaKafkaEvent } from './lambda'
