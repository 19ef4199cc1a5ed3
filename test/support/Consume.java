import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** A member of the new group protocol that commits nothing. Arguments: brokers, group, topic. Prints each value. */
public class Consume {
  public static void main(String[] args) {
    Map<String, Object> config = Map.of(
        "bootstrap.servers", args[0], "group.id", args[1], "group.protocol", "consumer",
        "enable.auto.commit", "false", "auto.offset.reset", "earliest");
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer())) {
      consumer.subscribe(List.of(args[2]));
      for (long end = System.currentTimeMillis() + 120_000; System.currentTimeMillis() < end; ) {
        for (var record : consumer.poll(Duration.ofMillis(100))) System.out.println(record.value());
      }
    }
  }
}
