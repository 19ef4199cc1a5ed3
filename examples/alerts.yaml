# Prometheus alert rules. Start services with OTEL_METRICS_EXPORTER=prometheus, KAFKA_OTEL_LAG=true and
# KAFKA_OTEL_PIPELINE=true. The names are those of @opentelemetry/exporter-prometheus; a Collector adds units to them.
groups:
  - name: kafka-otel
    rules:
      - alert: KafkaConsumerStuck
        expr: |
          max by (messaging_consumer_group_name, messaging_destination_name) (kafka_otel_consumer_lag_time) > 300
          unless
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(messaging_client_consumed_messages_total{error_type=""}[5m])) > 0
        for: 1m
        annotations:
          summary: A record has waited five minutes, and the group has finished none in that time.

      - alert: KafkaLagGrowing
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name) (kafka_otel_consumer_lag) > 1000
          and
          sum by (messaging_consumer_group_name, messaging_destination_name) (deriv(kafka_otel_consumer_lag[5m])) > 0
        for: 10m
        annotations:
          summary: Records arrive faster than the group handles them.

      - alert: KafkaRecordsFailing
        expr: |
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(messaging_client_consumed_messages_total{error_type!=""}[5m]))
          /
          sum by (messaging_consumer_group_name, messaging_destination_name)
            (rate(messaging_client_consumed_messages_total[5m])) > 0.01
        for: 5m
        annotations:
          summary: More than 1% of records fail. kafka_otel_record_outcomes_total says what became of them.

      - alert: KafkaTraceContextsBroken
        expr: |
          sum by (messaging_destination_name, kafka_otel_context_reason)
            (rate(kafka_otel_context_verdicts_total{kafka_otel_context_status="invalid"}[5m])) > 0
        for: 10m
        annotations:
          summary: A producer writes trace headers that cannot be read. kafka-otel doctor shows examples.

      - alert: KafkaPipelineOld
        expr: |
          histogram_quantile(0.95,
            sum by (le, kafka_otel_pipeline_origin, messaging_consumer_group_name)
              (rate(kafka_otel_pipeline_age_bucket[5m]))) > 300
        for: 5m
        annotations:
          summary: Records reach this stage more than five minutes after their first send.
