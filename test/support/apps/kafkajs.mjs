import { Kafka } from 'kafkajs'
import relay from './relay.cjs'

await relay(Kafka)
