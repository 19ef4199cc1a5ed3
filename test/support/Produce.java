import java.util.HexFormat;
import java.util.Map;
import java.util.UUID;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.*;

/** Writes what kafkajs cannot. Arguments: brokers, then pairs of a task and a topic. */
public class Produce {
  public static void main(String[] args) throws Exception {
    for (int i = 1; i < args.length; i += 2) {
      String task = args[i], topic = args[i + 1];
      String codec = task.matches("snappy|lz4|zstd|gzip") ? task : task.equals("tiny") ? "gzip" : "none";
      Map<String, Object> config = Map.of("bootstrap.servers", args[0], "compression.type", codec,
          "batch.size", task.equals("tiny") ? 4_000_000 : 16_384, "linger.ms", task.equals("tiny") ? 20_000 : 0);
      try (var producer = new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer())) {
        // Closing the producer sends the tiny records, as one batch.
        if (task.equals("tiny")) for (int n = 0; n < 150_000; n++) producer.send(new ProducerRecord<>(topic, new byte[] {1}));
        else for (var record : records(task, topic)) producer.send(record).get();
      }
    }
  }

  static java.util.List<ProducerRecord<byte[], byte[]>> records(String task, String topic) {
    var records = new java.util.ArrayList<ProducerRecord<byte[], byte[]>>();
    if (task.equals("keys")) {
      byte[][] keys = {
        new LongSerializer().serialize(topic, Long.MIN_VALUE + 1),
        new IntegerSerializer().serialize(topic, -400),
        new ShortSerializer().serialize(topic, (short) -2),
        new DoubleSerializer().serialize(topic, 0.1),
        new FloatSerializer().serialize(topic, -1.5f),
        new BooleanSerializer().serialize(topic, true),
        new UUIDSerializer().serialize(topic, new UUID(1, 2)),
        new StringSerializer().serialize(topic, "\u00c9omer"),
      };
      for (byte[] key : keys) records.add(new ProducerRecord<>(topic, key, new byte[0]));
    } else if (task.equals("headers")) {
      // By record: no header, a repeat, a null, a null after a value, a value after a null; the last is a tombstone.
      String[][] tags = {{}, {"61", "ff00"}, {null}, {"61", null}, {null, "62"}};
      for (int n = 0; n < tags.length; n++) {
        byte[] key = n == 0 ? null : new byte[] {(byte) n};
        byte[] value = n == 4 ? null : new byte[] {(byte) -n};
        var record = new ProducerRecord<>(topic, n % 2, 1658600952446L + n, key, value);
        for (String tag : tags[n]) record.headers().add("tag", tag == null ? null : HexFormat.of().parseHex(tag));
        records.add(record);
      }
    } else {
      var numbers = new StringBuilder();
      for (int n = 0; n < 70000; n++) numbers.append(n).append(' ');
      records.add(new ProducerRecord<>(topic, numbers.toString().getBytes()));
    }
    return records;
  }
}
