import confluent from '@confluentinc/kafka-javascript'
import relay from '../../support/apps/relay.cjs'

await relay(confluent.KafkaJS.Kafka, true)
