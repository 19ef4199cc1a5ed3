// Three services in one file, none of which knows of tracing but for the outbox's one line.
import { createServer } from 'node:http'
import { injectContext } from 'kafka-otel'
import { Kafka } from 'kafkajs'
import pg from 'pg'

const { ROLE, TOPIC, PORT, DATABASE_URL, KAFKA_BROKERS, RECORDS } = process.env
const database = new pg.Client(DATABASE_URL)
const kafka = () => new Kafka({ brokers: KAFKA_BROKERS.split(','), logLevel: 0 })

const roles = {
  async api() {
    await database.query(`create table "${TOPIC}" (headers jsonb)`)
    await new Promise((resolve) => {
      const server = createServer(async (_, response) => {
        await database.query(`insert into "${TOPIC}" values ($1)`, [injectContext()])
        response.setHeader('connection', 'close').end(() => server.close(resolve))
      }).listen(PORT, '127.0.0.1', () => console.log('listening'))
    })
  },
  async relay() {
    const { rows } = await database.query(`delete from "${TOPIC}" returning headers`)
    const producer = kafka().producer()
    await producer.connect()
    await producer.send({ topic: TOPIC, messages: rows.map(({ headers }) => ({ value: 'v', headers })) })
    await producer.disconnect()
  },
  async billing() {
    const consumer = kafka().consumer({ groupId: `${TOPIC}-${RECORDS}`, maxWaitTimeInMs: 100 })
    await consumer.subscribe({ topic: TOPIC, fromBeginning: true })
    let left = Number(RECORDS)
    await new Promise((resolve) =>
      consumer.run({ eachMessage: () => database.query('select 1').then(() => --left === 0 && resolve()) }),
    )
    await consumer.disconnect()
  },
}

database
  .connect()
  .then(roles[ROLE])
  .then(() => database.end())
