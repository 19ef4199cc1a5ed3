import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaShareConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** A member of a share group. Arguments: brokers, group, topic. */
public class Share {
  public static void main(String[] args) {
    Map<String, Object> config = Map.of("bootstrap.servers", args[0], "group.id", args[1]);
    try (var consumer = new KafkaShareConsumer<>(config, new StringDeserializer(), new StringDeserializer())) {
      consumer.subscribe(List.of(args[2]));
      for (long end = System.currentTimeMillis() + 120_000; System.currentTimeMillis() < end; ) {
        consumer.poll(Duration.ofMillis(100));
      }
    }
  }
}
