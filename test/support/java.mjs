import { kafkaClassPath, QUICK_JVM } from '../../scripts/services/kafka.mjs'
import { brokers } from './broker.mjs'
import { succeed } from './programs.mjs'

/** Takes pairs of a task of Produce.java and a topic. */
export async function produceWithJava(...pairs) {
  await succeed('java', [
    ...QUICK_JVM,
    '-cp',
    await kafkaClassPath(),
    'test/support/Produce.java',
    brokers().join(),
    ...pairs.flat(),
  ])
}
