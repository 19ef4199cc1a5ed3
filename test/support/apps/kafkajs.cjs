require('./relay.cjs')(require('kafkajs').Kafka)
