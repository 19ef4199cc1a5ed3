import confluent from '@confluentinc/kafka-javascript'
import { rdkafkaSuite } from './rdkafka-suite.mjs'

rdkafkaSuite("Confluent's copy", confluent)
