require('../../support/apps/relay.cjs')(require('@confluentinc/kafka-javascript').KafkaJS.Kafka, true)
