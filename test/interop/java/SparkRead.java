import org.apache.spark.sql.SparkSession;

/** Prints Spark's batch read of a topic as JSON, with bytes in base64. Arguments: brokers, topic. */
public class SparkRead {
  public static void main(String[] args) {
    var spark = SparkSession.builder()
        .master("local[1]")
        .config("spark.ui.enabled", false)
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.sql.jsonGenerator.ignoreNullFields", false)
        .getOrCreate();
    spark.read()
        .format("kafka")
        .option("kafka.bootstrap.servers", args[0])
        .option("kafka.isolation.level", "read_committed")
        .option("subscribe", args[1])
        .option("includeHeaders", true)
        .load()
        .selectExpr("key", "value", "topic", "partition", "offset", "unix_millis(timestamp) AS timestamp", "timestampType", "headers")
        .toJSON()
        .collectAsList()
        .forEach(System.out::println);
    spark.stop();
  }
}
