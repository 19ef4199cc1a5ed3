import java.time.Instant;
import java.util.Base64;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;

/** Runs each argument as a statement, in batch mode. Prints the rows of a SELECT as JSON, with bytes in base64. */
public class FlinkSql {
  public static void main(String[] statements) throws Exception {
    var config = new Configuration();
    for (String key : new String[] {"rest.bind-address", "rest.address", "jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host"}) {
      config.setString(key, "127.0.0.1");
    }
    config.setString("parallelism.default", "1");
    var tables = TableEnvironment.create(EnvironmentSettings.newInstance().inBatchMode().withConfiguration(config).build());
    for (String statement : statements) {
      var result = tables.executeSql(statement);
      if (!statement.startsWith("SELECT")) {
        result.await();
        continue;
      }
      var names = result.getResolvedSchema().getColumnNames();
      result.collect().forEachRemaining(row -> {
        var fields = new TreeMap<String, Object>();
        for (int i = 0; i < names.size(); i++) fields.put(names.get(i), row.getField(i));
        System.out.println(json(fields));
      });
    }
    System.exit(0);
  }

  /** The tests' text needs no escapes. */
  static String json(Object value) {
    if (value instanceof byte[] bytes) return json(Base64.getEncoder().encodeToString(bytes));
    if (value instanceof Instant time) return json(time.toEpochMilli());
    if (value instanceof Map<?, ?> map) {
      return map.entrySet().stream().map(e -> json(e.getKey()) + ":" + json(e.getValue())).collect(Collectors.joining(",", "{", "}"));
    }
    return value instanceof String ? '"' + (String) value + '"' : String.valueOf(value);
  }
}
