import rdkafka from 'node-rdkafka'
import { rdkafkaSuite } from './rdkafka-suite.mjs'

rdkafkaSuite('node-rdkafka', rdkafka)
