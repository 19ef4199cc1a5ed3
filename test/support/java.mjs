import { join } from 'node:path'
import { KAFKA_VERSION, kafkaClassPath, QUICK_JVM } from '../../scripts/services/kafka.mjs'
import { mavenJars } from '../../scripts/services/tools.mjs'
import { brokers, until } from './broker.mjs'
import { start, succeed } from './programs.mjs'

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

/** Resolves once Java's consumer has read a record, with the function that ends it. */
export async function consumeWithJava(groupId, topic) {
  const program = start('java', [
    ...QUICK_JVM,
    '-cp',
    await kafkaClassPath(),
    'test/support/Consume.java',
    brokers().join(),
    groupId,
    topic,
  ])
  await until(() => program.stdout !== '' || program.child.exitCode !== null, "Java's consumer")
  return () => (program.child.kill('SIGKILL'), program.done)
}

/** The words of the command that kafka-consumer-groups.sh runs. */
export async function consumerGroupsTool() {
  const jars = await mavenJars('Tools', [`org.apache.kafka:kafka-tools:${KAFKA_VERSION}`])
  return ['java', ...QUICK_JVM, '-cp', join(jars, '*'), 'org.apache.kafka.tools.consumer.group.ConsumerGroupCommand']
}

/** Of the group that has the topic's name. */
export async function lagByKafkasTool(topic) {
  const [java, ...tool] = await consumerGroupsTool()
  const { stdout } = await succeed(java, [
    ...tool,
    '--bootstrap-server',
    brokers().join(),
    '--describe',
    '--group',
    topic,
  ])
  return Number(new RegExp(`^${topic} +${topic} +0 +\\d+ +\\d+ +(\\d+)`, 'm').exec(stdout)?.[1])
}
