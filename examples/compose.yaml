# Kafka and Jaeger, with its web page, for people with Docker. CI does not run this file.
#   docker compose -f examples/compose.yaml up -d
#   KAFKA_BROKERS=localhost:9092 npm run demo
services:
  kafka:
    image: apache/kafka:4.1.0
    ports:
      - 127.0.0.1:9092:9092
  jaeger:
    image: jaegertracing/jaeger:2.12.0
    ports:
      - 127.0.0.1:4318:4318
      - 127.0.0.1:16686:16686
